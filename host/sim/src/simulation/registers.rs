//! A point of the `modbus` provider, seen from the device: a bit or a number in one of its tables.

use dinrail_host::grant::modbus::Table;
use serde_json::Value as Json;

use super::address;
use super::channels::{Source, integer};
use crate::{Value, modbus};

pub(super) struct Registers {
    unit: modbus::Unit,
    table: Table,
    first: u16,
    count: usize,
    order: String,
    /// Its `type`, and the letters of that. A digital point has neither.
    kind: String,
    family: String,
    /// Its least significant bit within the registers, and how many bits it has.
    lowest: u32,
    width: u32,
    /// The register with its power of ten.
    factor: Option<(Table, u16)>,
}

impl Registers {
    pub(super) fn new(unit: &modbus::Unit, entry: &Json) -> Option<Self> {
        let place =
            |key| address::span(entry[key].as_str()?).map(|(table, at)| (table, *at.start()));
        let (table, first) = place("at")?;
        let bit = integer::<u32>(&entry["bit"]).or(address::holds_bits(table).then_some(0));
        let kind = if bit.is_some() { "" } else { entry["type"].as_str().unwrap_or("u16") };
        let family = kind.trim_end_matches(char::is_numeric);
        let size = kind[family.len()..].parse::<u32>().unwrap_or(1).clamp(1, 64);
        let field = integer(&entry["bits"][0]).zip(integer(&entry["bits"][1]));
        let whole = if entry["byte"] == "high" { (8, 15) } else { (0, size - 1) };
        let (lowest, highest) = bit.zip(bit).or(field).unwrap_or(whole);
        Some(Self {
            unit: unit.clone(),
            table,
            first,
            count: size.div_ceil(16) as usize,
            order: entry["order"].as_str().unwrap_or("abcd").into(),
            kind: kind.into(),
            family: family.into(),
            lowest,
            width: highest.checked_sub(lowest).filter(|_| highest < 64)? + 1,
            factor: place("scale-factor"),
        })
    }

    /// Turns big-endian words into the device's order, or back.
    fn reorder(&self, mut words: Vec<u16>) -> Vec<u16> {
        if matches!(self.order.as_str(), "cdab" | "dcba") {
            words.reverse();
        }
        if matches!(self.order.as_str(), "badc" | "dcba") {
            words.iter_mut().for_each(|word| *word = word.swap_bytes());
        }
        words
    }

    fn held(&self) -> u64 {
        let addresses = (self.first..=u16::MAX).take(self.count);
        let words = self.reorder(addresses.map(|at| self.unit.get(self.table, at)).collect());
        words.into_iter().fold(0, |bits, word| bits << 16 | u64::from(word))
    }

    fn ones(&self) -> u64 {
        u64::MAX >> (64 - self.width)
    }

    fn power(&self) -> f64 {
        let exponent = self.factor.map_or(0, |(table, at)| self.unit.get(table, at).cast_signed());
        10_f64.powi(exponent.into())
    }

    /// NaN if the bits hold none.
    fn number(&self, bits: u64) -> f64 {
        let size = bits & self.ones() >> 1;
        match (self.family.as_str(), self.width) {
            ("i", _) if size != bits => (bits | !self.ones()).cast_signed() as f64,
            ("sm", _) if size != bits => -(size as f64),
            ("bcd", _) => format!("{bits:x}").parse::<u64>().map_or(f64::NAN, |it| it as f64),
            ("f", 16) => half_precision(size).copysign(if size == bits { 1.0 } else { -1.0 }),
            ("f", 32) => f32::from_bits(bits as u32).into(),
            ("f", _) => f64::from_bits(bits),
            _ => bits as f64,
        }
    }

    /// `None` if the number does not fit.
    fn bits(&self, raw: f64) -> Option<u64> {
        let (whole, sign) = (raw.round() as i128, u64::from(raw < 0.0) << (self.width - 1));
        let bits = match (self.family.as_str(), self.width) {
            ("f", 16) => {
                let error = |bits: &u64| (half_precision(*bits) - raw.abs()).abs();
                let nearest =
                    (0..0x7c00).min_by(|one, other| error(one).total_cmp(&error(other)))?;
                return (raw.abs() <= half_precision(0x7bff)).then_some(nearest | sign);
            }
            ("f", 32) => return Some((raw as f32).to_bits().into()),
            ("f", _) => return Some(raw.to_bits()),
            ("sm", _) => whole.unsigned_abs() as u64 | sign,
            ("bcd", _) => u64::from_str_radix(&whole.to_string(), 16).ok()?,
            _ => whole as u64,
        };
        Some(bits & self.ones()).filter(|bits| self.number(*bits) == raw.round())
    }
}

/// An IEEE 754 binary16 with no sign.
fn half_precision(bits: u64) -> f64 {
    match ((bits >> 10) as i32, (bits & 0x3ff) as f64) {
        (0, fraction) => fraction * 2_f64.powi(-24),
        (31, _) => f64::NAN,
        (exponent, fraction) => (1024.0 + fraction) * 2_f64.powi(exponent - 25),
    }
}

impl Source for Registers {
    fn get(&self) -> Value {
        let bits = self.held() >> self.lowest & self.ones();
        if self.kind.is_empty() {
            (bits != 0).into()
        } else {
            Value::Analog(self.number(bits) * self.power())
        }
    }

    fn set(&self, raw: &Value) -> Result<(), String> {
        let number = raw.number() / self.power();
        let bits = if self.kind.is_empty() { Some(raw.is_on().into()) } else { self.bits(number) };
        let bits = bits.ok_or_else(|| {
            let whole = Value::Analog(number.round());
            format!("that is a raw {whole}; give a value that fits in {}", self.kind)
        })?;
        let all = self.held() & !(self.ones() << self.lowest) | bits << self.lowest;
        let words = (0..self.count).rev().map(|index| (all >> (16 * index)) as u16);
        self.unit.set(self.table, self.first, &self.reorder(words.collect()));
        Ok(())
    }
}
