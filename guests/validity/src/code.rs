//! Raw numbers, as a device sends them and as a site file names them. Integers stay exact.

use std::borrow::Cow;
use std::fmt;

use dinrail_sdk::Value;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// An entry of `no-value`: a number, or text such as `"0xffffffffffffffff"`, which TOML's integers cannot hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Code {
    /// A raw number, or its bits.
    Whole(i128),
    /// A raw number in floating point.
    Real(f64),
}

/// A number before scaling.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Raw {
    /// The nearest `f64`.
    pub number: f64,
    /// The number itself, if its type is an integer.
    pub whole: Option<i128>,
    /// What else a manual may call it: its bits as an unsigned number, or -1 for an unsigned 0xffff.
    pub alias: Option<i128>,
    /// Whether it is its type's all-ones, lowest or highest.
    pub is_extreme: bool,
}

impl Raw {
    /// The low `width` bits, 1 to 64 of them, with no sign.
    pub fn unsigned(bits: u64, width: u32) -> Self {
        let (unsigned, signed) = both_ways(bits, width);
        Self::integer(unsigned, signed, matches!(signed, 0 | -1))
    }

    /// The low `width` bits, 1 to 64 of them, in two's complement.
    pub fn signed(bits: u64, width: u32) -> Self {
        let ((unsigned, signed), half) = (both_ways(bits, width), 1 << (width - 1));
        Self::integer(signed, unsigned, signed == -1 || signed == -half || signed == half - 1)
    }

    /// An integer in any other form.
    pub fn integer(whole: i128, alias: i128, is_extreme: bool) -> Self {
        // Converting 128 bits is slow in WebAssembly.
        let size = whole.unsigned_abs() as u64 as f64;
        let number = if whole < 0 { -size } else { size };
        Self { number, whole: Some(whole), alias: Some(alias), is_extreme }
    }

    /// An `f32`.
    pub fn single(bits: u32) -> Self {
        let number = f32::from_bits(bits);
        let is_extreme = number.abs() == f32::MAX;
        Self { alias: Some(bits.into()), is_extreme, ..Self::untyped(number.into()) }
    }

    /// An `f64`.
    pub fn double(bits: u64) -> Self {
        let number = f64::from_bits(bits);
        Self {
            alias: Some(bits.into()),
            is_extreme: number.abs() == f64::MAX,
            ..Self::untyped(number)
        }
    }

    /// A number with no type, such as one read from text.
    pub fn untyped(number: f64) -> Self {
        Self { number, whole: None, alias: None, is_extreme: false }
    }

    pub(crate) fn is(&self, code: Code) -> bool {
        // A device that has only `f32` sends the nearest to what its manual says.
        let near = |real: f64| self.number == real || self.number == f64::from(real as f32);
        match (code, self.whole) {
            (Code::Whole(code), _) if self.alias == Some(code) => true,
            (Code::Whole(code), Some(whole)) => code == whole,
            (Code::Whole(code), None) => near(code as f64),
            (Code::Real(code), _) => near(code),
        }
    }

    pub(crate) fn code(&self) -> Code {
        self.whole.map_or(Code::Real(self.number), Code::Whole)
    }
}

fn both_ways(bits: u64, width: u32) -> (i128, i128) {
    let (high, unused) = (bits << (64 - width), 64 - width);
    ((high >> unused).into(), (high.cast_signed() >> unused).into())
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(whole) => whole.fmt(f),
            Self::Real(real) => write!(f, "{real:?}"),
        }
    }
}

impl Serialize for Code {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Whole(_) => serializer.collect_str(self),
            Self::Real(real) => serializer.serialize_f64(real),
        }
    }
}

impl<'de> Deserialize<'de> for Code {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_ascii_lowercase);
        let whole = match text.strip_prefix("0x") {
            Some(hex) => u64::from_str_radix(hex, 16).ok().map(i128::from),
            None => text.strip_suffix(".0").unwrap_or(&text).parse().ok(),
        };
        whole.map(Self::Whole).or(value.as_f64().map(Self::Real)).ok_or_else(|| {
            de::Error::custom(format!("{value} is no raw number: write it as -1 or \"0xffff\""))
        })
    }
}

impl JsonSchema for Code {
    fn schema_name() -> Cow<'static, str> {
        "Code".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["number", "string"], "pattern": "^(-?[0-9]+|0[xX][0-9a-fA-F]+)$" })
    }
}
