//! Between registers and raw numbers. One byte order serves both directions, so whatever is written
//! reads back the same.

use dinrail_validity::Raw;
use half::f16;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// From here on an `f64` no longer tells neighbouring integers apart.
const INEXACT: f64 = (1_u64 << 53) as f64;

/// How registers hold a number: u is unsigned, i signed, sm sign and magnitude, bcd decimal digits
/// and f floating point. The number counts its bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "the names follow one rule")]
pub enum Type {
    U8,
    I8,
    #[default]
    U16,
    I16,
    U32,
    I32,
    U48,
    I48,
    U64,
    I64,
    Sm16,
    Sm32,
    Sm64,
    Bcd16,
    Bcd32,
    Bcd64,
    F16,
    F32,
    F64,
}

impl Type {
    /// Every type.
    pub const ALL: [Self; 19] = {
        use Type::*;
        [
            U8, I8, U16, I16, U32, I32, U48, I48, U64, I64, Sm16, Sm32, Sm64, Bcd16, Bcd32, Bcd64,
            F16, F32, F64,
        ]
    };

    /// How many bits a value takes.
    pub fn width(self) -> u32 {
        match self {
            Self::U8 | Self::I8 => 8,
            Self::U16 | Self::I16 | Self::Sm16 | Self::Bcd16 | Self::F16 => 16,
            Self::U32 | Self::I32 | Self::Sm32 | Self::Bcd32 | Self::F32 => 32,
            Self::U48 | Self::I48 => 48,
            Self::U64 | Self::I64 | Self::Sm64 | Self::Bcd64 | Self::F64 => 64,
        }
    }

    /// How many registers a value takes.
    pub fn registers(self) -> usize {
        self.width().div_ceil(16) as usize
    }

    /// Whether it is floating point.
    pub fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::F64)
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

/// Where and how registers hold a raw number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Codec {
    kind: Type,
    order: Order,
    /// The number's least significant bit within its registers, and how many bits it has.
    lowest: u32,
    width: u32,
}

impl Codec {
    /// A number that takes all of its type's bits. A byte is the register's low one.
    pub fn new(kind: Type, order: Order) -> Self {
        Self { kind, order, lowest: 0, width: kind.width() }
    }

    /// An integer in some bits of the same registers. `None` if they have no such bits.
    pub fn field(self, lowest: u8, highest: u8) -> Option<Self> {
        let fits = usize::from(highest) < 16 * self.registers() && !self.kind.is_float();
        let width = u32::from(highest.checked_sub(lowest)?) + 1;
        fits.then_some(Self { lowest: lowest.into(), width, ..self })
    }

    /// How many registers it reaches into.
    pub fn registers(&self) -> usize {
        self.kind.registers()
    }

    /// How many bits it has, if it is an integer.
    pub fn integer_width(&self) -> Option<u32> {
        (!self.kind.is_float()).then_some(self.width)
    }

    /// The bits that it takes in each register.
    pub fn mask(&self) -> Words {
        self.spread(u64::MAX)
    }

    /// The number at the start of `words`.
    pub fn decode(&self, words: &[u16]) -> Result<Raw, &'static str> {
        use Type::*;
        let words = words.get(..self.registers()).ok_or("the reply is too short")?;
        let place = |(index, &word)| {
            u64::from(self.order.word(word)) << self.order.shift(index, words.len())
        };
        let bits = words.iter().enumerate().map(place).sum::<u64>() >> self.lowest & self.ones();
        Ok(match self.kind {
            U8 | U16 | U32 | U48 | U64 => Raw::unsigned(bits, self.width),
            I8 | I16 | I32 | I48 | I64 => Raw::signed(bits, self.width),
            Sm16 | Sm32 | Sm64 => {
                let largest = self.ones() >> 1;
                let size = i128::from(bits & largest);
                let whole = if bits > largest { -size } else { size };
                Raw::integer(whole, bits.into(), bits & largest == largest)
            }
            Bcd16 | Bcd32 | Bcd64 => {
                if digits(bits).any(|digit| digit > 9) {
                    return Err("the device holds a digit above 9, which is no BCD");
                }
                let whole = decimal(digits(bits));
                Raw::integer(whole.into(), bits.into(), whole == 0 || whole == self.highest_bcd())
            }
            F16 => {
                let number = f16::from_bits(bits as u16).to_f64();
                let is_extreme = number.abs() == f16::MAX.to_f64();
                Raw { alias: Some(bits.into()), is_extreme, ..Raw::untyped(number) }
            }
            F32 => Raw::single(bits as u32),
            F64 => Raw::double(bits),
        })
    }

    /// The registers for a raw number, with every bit outside [`mask`](Self::mask) clear.
    ///
    /// Integers round to the nearest, halves away from zero. A number beyond the type's range gives
    /// the end of that range, and never wraps round to the other.
    pub fn encode(&self, raw: f64) -> Result<Words, &'static str> {
        use Type::*;
        if raw.is_nan() {
            return Err("the value is not a number");
        }
        let largest = (self.ones() >> 1).cast_signed();
        let whole = |lowest: i64, highest: i64| {
            // Casts from floating point saturate.
            let whole = (raw.round() as i64).clamp(lowest, highest);
            let reason = "the raw number is 2^53 or more, which a channel does not hold exactly";
            if (whole as f64).abs() < INEXACT { Ok(whole) } else { Err(reason) }
        };
        Ok(self.spread(match self.kind {
            U8 | U16 | U32 | U48 | U64 => {
                whole(0, self.ones().try_into().unwrap_or(i64::MAX))?.cast_unsigned()
            }
            I8 | I16 | I32 | I48 | I64 => whole(-largest - 1, largest)?.cast_unsigned(),
            Sm16 | Sm32 | Sm64 => {
                let whole = whole(-largest, largest)?;
                whole.unsigned_abs() | u64::from(whole < 0) << (self.width - 1)
            }
            Bcd16 | Bcd32 | Bcd64 => {
                let whole = whole(0, self.highest_bcd().cast_signed())?.cast_unsigned();
                (0..16).map(|place| (whole / 10_u64.pow(place) % 10) << (4 * place)).sum()
            }
            F16 => f16::from_f64(raw).clamp(f16::MIN, f16::MAX).to_bits().into(),
            F32 => (raw as f32).clamp(f32::MIN, f32::MAX).to_bits().into(),
            F64 => raw.clamp(f64::MIN, f64::MAX).to_bits(),
        }))
    }

    fn ones(&self) -> u64 {
        u64::MAX >> (64 - self.width)
    }

    fn highest_bcd(&self) -> u64 {
        decimal(digits(self.ones()).map(|digit| digit.min(9)))
    }

    fn spread(&self, bits: u64) -> Words {
        let (bits, count) = ((bits & self.ones()) << self.lowest, self.registers());
        let mut words = Words::default();
        for (index, word) in words[..count].iter_mut().enumerate() {
            *word = self.order.word((bits >> self.order.shift(index, count)) as u16);
        }
        words
    }
}

/// Groups of four bits, the most significant first.
fn digits(bits: u64) -> impl Iterator<Item = u64> {
    (0..16).rev().map(move |place| bits >> (4 * place) & 0xf)
}

fn decimal(digits: impl Iterator<Item = u64>) -> u64 {
    digits.fold(0, |number, digit| number * 10 + digit)
}
