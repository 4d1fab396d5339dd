//! Between registers and values. One byte order serves both directions, so whatever is written
//! reads back the same.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How registers hold a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Type {
    /// One register, unsigned.
    #[default]
    U16,
    /// One register, signed.
    I16,
    /// Two registers, unsigned.
    U32,
    /// Two registers, signed.
    I32,
    /// Two registers, floating point.
    F32,
    /// Four registers, floating point.
    F64,
}

impl Type {
    /// How many registers a value takes.
    pub fn registers(self) -> usize {
        match self {
            Self::U16 | Self::I16 => 1,
            Self::U32 | Self::I32 | Self::F32 => 2,
            Self::F64 => 4,
        }
    }
}

/// The order of a value's bytes on the wire, `a` being the most significant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    /// Big-endian.
    #[default]
    Abcd,
    /// The least significant register first.
    Cdab,
    /// The two bytes of each register swapped.
    Badc,
    /// Little-endian.
    Dcba,
}

impl Order {
    /// Turns one register into big-endian, or back.
    pub fn word(self, word: u16) -> u16 {
        if matches!(self, Self::Badc | Self::Dcba) { word.swap_bytes() } else { word }
    }

    /// How far the register at `index`, of `count`, is shifted within the value.
    fn shift(self, index: usize, count: usize) -> usize {
        16 * if matches!(self, Self::Cdab | Self::Dcba) { index } else { count - 1 - index }
    }
}

/// The registers of one value: the first [`Type::registers`] of them count, and the rest are zero.
pub type Words = [u16; 4];

/// A number's type, byte order and scaling. The value is `raw * scale + offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Codec {
    /// How the raw number is held.
    pub kind: Type,
    /// Its byte order.
    pub order: Order,
    /// What one raw count is worth.
    pub scale: f64,
    /// The value of a raw zero.
    pub offset: f64,
}

impl Codec {
    /// The value at the start of `words`, or `None` if they are too few.
    pub fn decode(&self, words: &[u16]) -> Option<f64> {
        let words = words.get(..self.kind.registers())?;
        let place = |(index, &word)| {
            u64::from(self.order.word(word)) << self.order.shift(index, words.len())
        };
        let bits: u64 = words.iter().enumerate().map(place).sum();
        let raw = match self.kind {
            Type::U16 | Type::U32 => bits as f64,
            Type::I16 => (bits as i16).into(),
            Type::I32 => (bits as i32).into(),
            Type::F32 => f32::from_bits(bits as u32).into(),
            Type::F64 => f64::from_bits(bits),
        };
        Some(raw * self.scale + self.offset)
    }

    /// The registers for a value, or `None` if it is not a number.
    ///
    /// Integers round to the nearest, halves away from zero. A value beyond the type's range gives
    /// the end of that range, and never wraps round to the other.
    pub fn encode(&self, value: f64) -> Option<Words> {
        // Adding zero turns -0 into 0, whose registers are all clear.
        let raw = (value - self.offset) / self.scale + 0.0;
        if raw.is_nan() {
            return None;
        }
        // Casts from floating point saturate.
        let bits = match self.kind {
            Type::U16 => (raw.round() as u16).into(),
            Type::I16 => (raw.round() as i16).cast_unsigned().into(),
            Type::U32 => (raw.round() as u32).into(),
            Type::I32 => (raw.round() as i32).cast_unsigned().into(),
            Type::F32 => (raw as f32).clamp(f32::MIN, f32::MAX).to_bits().into(),
            Type::F64 => raw.clamp(f64::MIN, f64::MAX).to_bits(),
        };
        let count = self.kind.registers();
        let mut words = Words::default();
        for (index, word) in words[..count].iter_mut().enumerate() {
            *word = self.order.word((bits >> self.order.shift(index, count)) as u16);
        }
        Some(words)
    }
}
