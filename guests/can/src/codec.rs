//! A signal's place in a frame and its scale, with the meanings that a DBC file gives them.
//!
//! Bit n is bit n % 8 of byte n / 8, where 0 is the least significant.

use dinrail_validity::Raw;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    /// Intel, or @1 in a DBC file. `start` is the least significant bit.
    #[default]
    Little,
    /// Motorola, or @0. `start` is the most significant bit.
    Big,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Type {
    /// A whole number from 0 up.
    #[default]
    Unsigned,
    /// A whole number in two's complement.
    Signed,
    /// IEEE 754, of 32 or 64 bits.
    Float,
}

#[derive(Clone, Copy)]
pub struct Codec {
    pub start: usize,
    /// From 1 to 64.
    pub length: usize,
    pub order: Order,
    pub kind: Type,
    pub scale: f64,
    pub offset: f64,
}

impl Codec {
    /// The signal's bits in the frame, the least significant first.
    pub fn bits(self) -> impl Iterator<Item = usize> {
        (0..self.length).map(move |weight| match self.order {
            Order::Little => self.start + weight,
            // Flipping the low three bits numbers each byte from its top, as the bits are sent.
            Order::Big => ((self.start ^ 7) + self.length - 1 - weight) ^ 7,
        })
    }

    /// The length of the shortest frame that has the signal.
    pub fn bytes(self) -> usize {
        let first = if self.order == Order::Big { self.start ^ 7 } else { self.start };
        (first + self.length).div_ceil(8)
    }

    /// The signal's bits as a number, unless `data` is too short.
    pub fn extract(self, data: &[u8]) -> Option<u64> {
        let bit = |(weight, at): (usize, usize)| u64::from(data[at / 8] >> (at % 8) & 1) << weight;
        (data.len() >= self.bytes()).then(|| self.bits().enumerate().map(bit).sum())
    }

    pub fn insert(self, raw: u64, data: &mut [u8]) {
        for (weight, at) in self.bits().enumerate() {
            let bit = (raw >> weight & 1) as u8;
            data[at / 8] = data[at / 8] & !(1 << (at % 8)) | bit << (at % 8);
        }
    }

    /// The raw number and its value, unless `data` is too short.
    pub fn decode(self, data: &[u8]) -> Option<(Raw, f64)> {
        let (bits, width) = (self.extract(data)?, self.length as u32);
        let raw = match self.kind {
            Type::Unsigned => Raw::unsigned(bits, width),
            Type::Signed => Raw::signed(bits, width),
            Type::Float if width == 32 => Raw::single(bits as u32),
            Type::Float => Raw::double(bits),
        };
        Some((raw, raw.number * self.scale + self.offset))
    }

    /// A value that does not fit is an error, and goes out as the nearest that does: it never wraps.
    pub fn encode(self, value: f64, data: &mut [u8]) -> Result<(), &'static str> {
        let number = (if value.is_nan() { 0.0 } else { value } - self.offset) / self.scale;
        let float = |most: f64| (number.clamp(-most, most), number.abs() <= most);
        let whole = |least: i128| {
            let wanted = number.round_ties_even() as i128;
            let given = wanted.clamp(least, least + (1 << self.length) - 1);
            (given as u64, given == wanted)
        };
        let (raw, fits) = match self.kind {
            Type::Unsigned => whole(0),
            Type::Signed => whole(-(1 << (self.length - 1))),
            Type::Float if self.length == 32 => {
                let (number, fits) = float(f32::MAX.into());
                ((number as f32).to_bits().into(), fits)
            }
            Type::Float => {
                let (number, fits) = float(f64::MAX);
                (number.to_bits(), fits)
            }
        };
        self.insert(raw, data);
        (fits && !value.is_nan()).then_some(()).ok_or("the value does not fit the signal")
    }
}
