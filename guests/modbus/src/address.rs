//! Addresses, written as in a grant: a table's letter and a number from zero, `h16` or `h0x10`.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// One of the four tables of a Modbus device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    /// `c`: bits that can be written.
    Coils,
    /// `d`: bits that cannot.
    DiscreteInputs,
    /// `h`: registers that can be written.
    HoldingRegisters,
    /// `i`: registers that cannot.
    InputRegisters,
}

impl Table {
    /// All four.
    pub const ALL: [Self; 4] =
        [Self::Coils, Self::DiscreteInputs, Self::HoldingRegisters, Self::InputRegisters];

    /// Whether it holds bits and not registers.
    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coils | Self::DiscreteInputs)
    }

    /// Whether it can be written.
    pub fn is_writable(self) -> bool {
        matches!(self, Self::Coils | Self::HoldingRegisters)
    }

    fn letter(self) -> char {
        match self {
            Self::Coils => 'c',
            Self::DiscreteInputs => 'd',
            Self::HoldingRegisters => 'h',
            Self::InputRegisters => 'i',
        }
    }
}

/// One bit or register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    /// Its table.
    pub table: Table,
    /// Its number on the wire.
    pub number: u16,
}

/// Text that is not an [`Address`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadAddress(String);

impl fmt::Display for BadAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "`{}` is not an address: write c (coil), d (discrete input), h (holding register) or i (input register), \
             then 0 to 65535, as in \"h16\" or \"h0x10\"",
            self.0
        )?;
        manual_reference(&self.0)
            .map_or(Ok(()), |address| write!(f, "; a manual's {} is \"{address}\"", self.0))
    }
}

impl std::error::Error for BadAddress {}

/// Reads the Modicon numbering of many manuals, in which 40001 is the first holding register.
fn manual_reference(text: &str) -> Option<Address> {
    let (table, number) =
        text.split_at_checked(1).filter(|(_, number)| matches!(number.len(), 4 | 5))?;
    let table = match table {
        "0" => Table::Coils,
        "1" => Table::DiscreteInputs,
        "3" => Table::InputRegisters,
        "4" => Table::HoldingRegisters,
        _ => return None,
    };
    Some(Address { table, number: number.parse::<u32>().ok()?.checked_sub(1)?.try_into().ok()? })
}

impl FromStr for Address {
    type Err = BadAddress;

    fn from_str(text: &str) -> Result<Self, BadAddress> {
        let lower = text.to_ascii_lowercase();
        let parsed = Table::ALL.into_iter().find_map(|table| {
            let number = lower.strip_prefix(table.letter())?;
            let (digits, radix) = number.strip_prefix("0x").map_or((number, 10), |hex| (hex, 16));
            let number =
                u16::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))?;
            Some(Self { table, number })
        });
        parsed.ok_or_else(|| BadAddress(text.into()))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.table.letter(), self.number)
    }
}

impl Serialize for Address {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A bare number gets the same advice as any other mistake.
        let value = dinrail_sdk::Value::deserialize(deserializer)?;
        value
            .as_str()
            .map_or_else(|| value.to_string().parse(), str::parse)
            .map_err(de::Error::custom)
    }
}

impl JsonSchema for Address {
    fn schema_name() -> Cow<'static, str> {
        "Address".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "pattern": "^[cdhiCDHI]([0-9]+|0[xX][0-9a-fA-F]+)$" })
    }
}

/// Neighbouring addresses of one table. Never empty, and never past address 65535.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub first: Address,
    pub last: u16,
}

impl Span {
    pub fn new(first: Address, count: usize) -> Option<Self> {
        let last = (usize::from(first.number) + count.checked_sub(1)?).try_into().ok()?;
        Some(Self { first, last })
    }

    pub fn single(address: Address) -> Self {
        Self { first: address, last: address.number }
    }

    pub fn addresses(self) -> impl Iterator<Item = Address> {
        (self.first.number..=self.last).map(move |number| Address { number, ..self.first })
    }

    /// Where `address`, which it covers, is within it.
    pub fn index(self, address: Address) -> usize {
        (address.number - self.first.number).into()
    }

    pub fn covers(self, other: Self) -> bool {
        self.first.table == other.first.table
            && self.first.number <= other.first.number
            && other.last <= self.last
    }

    pub fn count(self) -> usize {
        usize::from(self.last - self.first.number) + 1
    }

    /// How many addresses lie between this span and one that starts no earlier, in the same table.
    pub fn gap_to(self, later: Self) -> Option<u16> {
        (self.first.table == later.first.table)
            .then(|| later.first.number.saturating_sub(self.last).saturating_sub(1))
    }

    /// This span, extended over one that starts no earlier.
    pub fn through(self, later: Self) -> Self {
        Self { first: self.first, last: self.last.max(later.last) }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.count() == 1 {
            self.first.fmt(f)
        } else {
            write!(f, "{}-{}", self.first, self.last)
        }
    }
}
