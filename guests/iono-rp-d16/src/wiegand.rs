//! Card readers. Reading the bit count hands over the frame, and the next such read wipes it.

use dinrail_board_kit::wiegand::Reporter;
use dinrail_sdk::modbus::Unit;
use dinrail_sdk::{Error, Inputs, Layout, Result};

use crate::grant::span;
use crate::map::read_words;

// From the reader's first address, which has the bit count.
const DATA: u16 = 1;
const NOISE: u16 = 9;
/// The count while bits are still coming in.
const ARRIVING: u16 = 0xffff;
/// Noise is read in one of so many scans.
const NOISE_EVERY: u32 = 8;

fn first_address(reader: u8) -> u16 {
    3001 + 1000 * u16::from(reader)
}

/// What the grant must let it read.
pub fn ranges(reader: u8) -> [String; 2] {
    let first = first_address(reader);
    [span('i', first, first + DATA + 3), span('i', first + NOISE, first + NOISE)]
}

pub struct Readers {
    /// Each with its first address.
    readers: Vec<(u16, Reporter)>,
    scans: u32,
}

impl Readers {
    pub fn new(readers: &[u8], layout: &mut Layout) -> Self {
        let reader = |&number: &u8| {
            (first_address(number), Reporter::new(&format!("w{number}"), &[], layout))
        };
        Self { readers: readers.iter().map(reader).collect(), scans: 0 }
    }

    pub fn read(&mut self, unit: &Unit, inputs: &mut Inputs) -> Result<()> {
        for (first, reporter) in &mut self.readers {
            read_card(unit, *first, reporter)?;
            if self.scans.is_multiple_of(NOISE_EVERY) {
                read_noise(unit, *first, reporter)?;
            }
            reporter.publish(None, inputs);
        }
        self.scans = self.scans.wrapping_add(1);
        Ok(())
    }

    pub fn mark_unknown(&self, inputs: &mut Inputs, reason: &str) {
        self.readers.iter().for_each(|(_, reporter)| reporter.publish(Some(reason), inputs));
    }
}

fn read_card(unit: &Unit, first: u16, reporter: &mut Reporter) -> Result<()> {
    let bits = match read_words(unit, first, 1)?[0] {
        0 | ARRIVING => return Ok(()),
        bits @ 1..=64 => bits,
        bits => return Err(Error::Device(format!("a Wiegand frame cannot have {bits} bits"))),
    };
    // Unlike the count, the data can be asked for again.
    let fetch = || read_words(unit, first + DATA, bits.div_ceil(16));
    let words = fetch().or_else(|_| fetch())?;
    reporter
        .frame(bits as u8, words.into_iter().rfold(0, |data, word| data << 16 | u64::from(word)));
    Ok(())
}

fn read_noise(unit: &Unit, first: u16, reporter: &mut Reporter) -> Result<()> {
    match read_words(unit, first + NOISE, 1)?[0] {
        0 => {}
        10 => reporter.noise("fast-pulses"),
        11 => reporter.noise("too-early"),
        12 | 13 => reporter.noise("both-lines"),
        14 => reporter.noise("pulse-too-short"),
        15 => reporter.noise("pulse-too-long"),
        code => reporter.noise(&format!("code-{code}")),
    }
    Ok(())
}
