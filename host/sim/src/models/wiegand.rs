//! Wiegand readers. Their pulses have exact timestamps, however busy this machine is.

use std::time::{Duration, Instant};

use dinrail_host::PlannedProvider;
use parking_lot::Mutex;
use serde_json::Value as Json;

use super::{Device, Model};
use crate::{Bench, Point, Value, gpio};

pub(super) const LABEL: &str = "Sends a frame: its bits, or FACILITY:CARD";
/// Before each frame. Longer than any usual reader's end of frame.
const PAUSE: Duration = Duration::from_millis(250);

struct Readers {
    chip: gpio::Chip,
    readers: Mutex<Vec<Reader>>,
}

struct Reader {
    /// The point that sends a frame.
    name: String,
    lines: [u32; 2],
    width_us: u32,
    interval_us: u32,
    quiet_from: Instant,
}

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let Device::Gpio(chip) = Device::of(bench, provider, "pins")? else { return None };
    let line = |json: &Json| match json.as_str().map(str::to_ascii_lowercase) {
        Some(text) => {
            text.strip_prefix("0x").map_or(text.parse(), |hex| u32::from_str_radix(hex, 16)).ok()
        }
        None => json.as_u64()?.try_into().ok(),
    };
    let reader = |entry: &Json| {
        let lines = [line(&entry["d0"])?, line(&entry["d1"])?];
        lines.iter().for_each(|line| chip.pull(*line, true));
        let name = format!("{}.{}", provider.settings.name, entry["name"].as_str()?);
        Some(Reader { name, lines, width_us: 50, interval_us: 2000, quiet_from: Instant::now() })
    };
    let readers = provider.config()?["readers"].as_array()?.iter().filter_map(reader).collect();
    Some(Box::new(Readers { chip, readers: Mutex::new(readers) }))
}

/// The bits of `0100 1101`, or of `18:13398` in the common 26-bit layout.
pub(super) fn bits(text: &str) -> Result<Vec<bool>, String> {
    let fix = || "give up to 256 bits such as \"1011\", or a card such as \"18:13398\"".to_owned();
    if let Some((facility, card)) = text.split_once(':') {
        let (facility, card): (u8, u16) =
            facility.parse().ok().zip(card.parse().ok()).ok_or_else(fix)?;
        let data = u32::from(facility) << 16 | u32::from(card);
        let (even, odd) = ((data >> 12).count_ones() % 2, 1 - (data & 0xfff).count_ones() % 2);
        return bits(&format!("{even}{data:024b}{odd}"));
    }
    let digits = text.chars().filter(|it| *it != ' ').map(|it| it.to_digit(2).map(|bit| bit == 1));
    digits.collect::<Option<Vec<_>>>().filter(|bits| bits.len() <= 256).ok_or_else(fix)
}

impl Reader {
    fn send(&mut self, chip: &gpio::Chip, bits: &[bool]) {
        let [width, interval] =
            [self.width_us, self.interval_us].map(|us| Duration::from_micros(us.into()));
        let mut at = self.quiet_from.max(Instant::now()) + PAUSE;
        let mut pulses = Vec::new();
        for bit in bits {
            pulses.push((self.lines[usize::from(*bit)], at..at + width));
            at += interval;
        }
        self.quiet_from = at + width;
        chip.pulse_low(&pulses);
    }
}

impl Model for Readers {
    fn points(&self) -> Vec<Point> {
        let points = |Reader { name, width_us, interval_us, .. }: &Reader| {
            [
                Point::input(name, String::new()).label(LABEL),
                Point::input(format!("{name}.width"), f64::from(*width_us)).unit("µs"),
                Point::input(format!("{name}.interval"), f64::from(*interval_us)).unit("µs"),
            ]
        };
        self.readers.lock().iter().flat_map(points).collect()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        for reader in self.readers.lock().iter_mut() {
            match name.strip_prefix(&reader.name) {
                Some("") => reader.send(&self.chip, &bits(&value.to_string())?),
                Some(".width") => reader.width_us = value.whole()?,
                Some(".interval") => reader.interval_us = value.whole()?,
                _ => {}
            }
        }
        Ok(())
    }
}
