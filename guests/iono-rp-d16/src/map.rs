//! The register map of the vendor's `IonoD16ModbusRtu` firmware. Addresses go on the wire as they
//! are here, and a request must stay inside one block.

use std::fmt;
use std::ops::RangeInclusive;

use dinrail_sdk::modbus::{BitTable, Unit};
use dinrail_sdk::{Error, Result};

pub const PINS: u16 = 16;

// Blocks with an entry for each pin.
pub const LEVELS: u16 = 1;
pub const MODES: u16 = 1004;
pub const PULSES: u16 = 2001;
pub const PWM_HERTZ: u16 = 2101;
pub const PWM_DUTIES: u16 = 2201;
pub const DEBOUNCES: u16 = 2301;
pub const COUNTERS: u16 = 2501;

/// The modes, then the links' sources, then their rules.
pub const SETTINGS: RangeInclusive<u16> = MODES..=1051;
pub const COMMIT: u16 = 1000;
pub const COMMIT_KEY: u16 = 0xabcd;
pub const LED: u16 = 3001;

/// The exception for a write to a pin that is locked, or is no output.
pub const NOT_WRITABLE: u8 = 1;

/// D1 to D16, counted from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pin(pub u16);

impl Pin {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..PINS).map(Self)
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|pin| pin.to_string() == name)
    }

    /// Its address in the block that starts at `first`.
    pub fn at(self, first: u16) -> u16 {
        first + self.0
    }

    /// Its bit in what [`read_pins`] returns.
    pub fn mask(self) -> u16 {
        1 << self.0
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "d{}", self.0 + 1)
    }
}

/// A block of bits, with D1 as the lowest.
pub fn read_pins(unit: &Unit, first: u16) -> Result<u16> {
    let bits = exactly(PINS, unit.read_bits(BitTable::DiscreteInputs, first, PINS)?)?;
    Ok(bits.into_iter().rfold(0, |pins, bit| pins << 1 | u16::from(bit)))
}

/// `count` input registers.
pub fn read_words(unit: &Unit, first: u16, count: u16) -> Result<Vec<u16>> {
    exactly(count, unit.read_words(dinrail_sdk::modbus::WordTable::InputRegisters, first, count)?)
}

fn exactly<T>(count: u16, values: Vec<T>) -> Result<Vec<T>> {
    match values.len() == usize::from(count) {
        true => Ok(values),
        false => Err(Error::device("a reply has the wrong length")),
    }
}
