//! The analog inputs, on an ADS1015 or an ADS1115.
//!
//! The two need not be told apart: one rule scales both, and each says when it is ready. A scan
//! collects one conversion and starts the next, so only the very first waits for the chip.

use std::time::Duration;

use dinrail_sdk::i2c::Device;
use dinrail_sdk::{AnalogInput, Error, Inputs, Layout, Result, clock};

use crate::board::Config;
use crate::chip::Sensor;

pub const ADDRESS: u16 = 0x48;

const RESULT: u8 = 0;
const CONFIG: u8 = 1;
/// Written, it starts a conversion. Read, it says that none is running.
const READY: u16 = 0x8000;
/// One shot at the fastest rate, 6.144 V full scale, and the comparator off.
const SETTINGS: u16 = 0x01e3;
/// The terminals are wired to the chip's inputs in reverse.
const MULTIPLEXER: [u16; 4] = [0x7000, 0x6000, 0x5000, 0x4000];
const VOLTS_PER_COUNT: f64 = 6.144 / 32768.0;
/// The slower chip's conversion, with a tenth more for its clock.
const CONVERSION: Duration = Duration::from_micros(1300);
const LONGEST_CONVERSION: Duration = Duration::from_millis(200);

pub struct Adc {
    /// Each with its configuration word.
    channels: Vec<(AnalogInput, u16)>,
    /// The channel being converted, and since when.
    converting: (usize, Duration),
}

impl Adc {
    pub fn new(config: &Config, layout: &mut Layout) -> Option<Self> {
        let channel = |(name, input): (String, u16)| {
            (layout.analog_input(name).unit("V").range(0.0, 5.0).add(), READY | input | SETTINGS)
        };
        let channels: Vec<_> =
            config.used("analog", MULTIPLEXER).into_iter().map(channel).collect();
        (!channels.is_empty()).then_some(Self { channels, converting: (0, Duration::ZERO) })
    }

    fn start(&mut self, chip: &Device, index: usize) -> Result<()> {
        convert(chip, self.channels[index].1)?;
        self.converting = (index, clock::now());
        Ok(())
    }
}

impl Sensor for Adc {
    const ADDRESS: u16 = ADDRESS;
    const ABSENT: &str = "a plain Explorer HAT has no ADC: add \"analog\" to `without`";

    fn set_up(&mut self, chip: &Device, inputs: &mut Inputs) -> Result<()> {
        // A conversion that is still running for an earlier instance would pass for the first.
        clock::sleep(CONVERSION)?;
        self.start(chip, 0)?;
        for _ in 0..self.channels.len() {
            clock::sleep(CONVERSION)?;
            self.poll(chip, inputs)?;
        }
        Ok(())
    }

    fn poll(&mut self, chip: &Device, inputs: &mut Inputs) -> Result<()> {
        let (index, since) = self.converting;
        let ((channel, word), waited) = (self.channels[index], clock::now() - since);
        match register(chip, CONFIG)? {
            other if other != word && waited > LONGEST_CONVERSION => {
                Err(Error::device("it finishes no conversion: does another program use it?"))
            }
            // After a reset, or a reload's trial run, the result would be some other input's.
            other if other | READY != word => convert(chip, word),
            busy if busy != word => Ok(()),
            _ => {
                // An offset can take a grounded input a little below zero.
                let counts = register(chip, RESULT)?.cast_signed().max(0);
                inputs.set(channel, f64::from(counts) * VOLTS_PER_COUNT);
                self.start(chip, (index + 1) % self.channels.len())
            }
        }
    }

    fn fault(&self, inputs: &mut Inputs, reason: &str) {
        self.channels.iter().for_each(|(channel, _)| inputs.fault(*channel, reason));
    }
}

fn register(chip: &Device, register: u8) -> Result<u16> {
    let mut bytes = [0; 2];
    chip.write_read(&[register], &mut bytes)?;
    Ok(u16::from_be_bytes(bytes))
}

fn convert(chip: &Device, word: u16) -> Result<()> {
    let [high, low] = word.to_be_bytes();
    chip.write(&[CONFIG, high, low])
}
