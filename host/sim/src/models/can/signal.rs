//! One signal of a simulated node: its bits, its scale, and the multiplexer that it depends on.

use std::ops::RangeInclusive;

use serde_json::Value as Json;

use super::number;
use crate::{Point, Value};

pub(super) struct Signal {
    pub(super) name: String,
    /// All but its value.
    point: Point,
    /// Each bit's byte and mask, the most significant first.
    bits: Vec<(usize, u8)>,
    kind: String,
    scale: f64,
    offset: f64,
    /// The value nearest to 0 that counts as a reading.
    pub(super) first_value: f64,
    pub(super) multiplexer: Option<String>,
    pub(super) when: Vec<RangeInclusive<u64>>,
}

fn range(item: &Json) -> Option<RangeInclusive<u64>> {
    match item.as_str().and_then(|text| text.split_once('-')) {
        Some((first, last)) => Some(number(&first.trim().into())?..=number(&last.trim().into())?),
        None => number(item).map(|value| value..=value),
    }
}

impl Signal {
    pub(super) fn new(provider: &str, entry: &Json, output: bool) -> Option<Self> {
        let (start, length) =
            (entry["start"].as_u64()? as usize, entry["length"].as_u64()? as usize);
        let is_big = entry["order"] == "big";
        let next = |&bit: &usize| match bit % 8 {
            0 if is_big => Some(bit + 15),
            _ => bit.checked_sub(1),
        };
        let top = if is_big { start } else { (start + length).checked_sub(1)? };
        let bits = std::iter::successors(Some(top), next).take(length.clamp(1, 64));

        let text = |key| entry[key].as_str().unwrap_or_default();
        let is_plain = ["scale", "offset", "unit"].iter().all(|key| entry[key].is_null());
        let is_digital = length == 1 && is_plain && text("type") != "signed";
        let value = if is_digital { Value::from(false) } else { Value::from(0.0) };
        let name = format!("{provider}.{}", entry["name"].as_str()?);
        let point = if output { Point::output(name, value) } else { Point::input(name, value) };
        let end = |index: usize, key: &str| entry["valid"][index].as_f64().or(entry[key].as_f64());
        let (low, high) = (end(0, "min").unwrap_or(f64::MIN), end(1, "max").unwrap_or(f64::MAX));
        let when = &entry["when"];
        let when = when.as_array().map_or(std::slice::from_ref(when), Vec::as_slice);
        Some(Self {
            name: text("name").into(),
            point: point.label(text("label")).unit(text("unit")),
            bits: bits.map(|bit| (bit / 8, 1 << (bit % 8))).collect(),
            kind: text("type").into(),
            scale: entry["scale"].as_f64().unwrap_or(1.0),
            offset: entry["offset"].as_f64().unwrap_or(0.0),
            first_value: low.max(0.0).min(high),
            multiplexer: entry["multiplexer"].as_str().map(String::from),
            when: when.iter().filter_map(range).collect(),
        })
    }

    pub(super) fn has_point(&self, name: &str) -> bool {
        self.point.name == name
    }

    pub(super) fn point(&self, data: &[u8]) -> Point {
        let number = self.read(data);
        let is_digital = matches!(self.point.value, Value::Digital(_));
        let value = if is_digital { (number != 0.0).into() } else { number.into() };
        Point { value, ..self.point.clone() }
    }

    /// The lowest raw whole number, and how many there are.
    fn span(&self) -> (i128, i128) {
        let count = 1 << self.bits.len();
        (if self.kind == "signed" { -count / 2 } else { 0 }, count)
    }

    pub(super) fn raw(&self, data: &[u8]) -> u64 {
        let is_set = |&(byte, mask): &(usize, u8)| data.get(byte).is_some_and(|it| it & mask != 0);
        self.bits.iter().fold(0, |raw, bit| raw << 1 | u64::from(is_set(bit)))
    }

    fn read(&self, data: &[u8]) -> f64 {
        let (raw, (lowest, count)) = (self.raw(data), self.span());
        let number = match (self.kind.as_str(), self.bits.len()) {
            ("float", 32) => f32::from_bits(raw as u32).into(),
            ("float", _) => f64::from_bits(raw),
            _ => ((i128::from(raw) - lowest) % count + lowest) as f64,
        };
        number * self.scale + self.offset
    }

    pub(super) fn write(&self, value: f64, data: &mut [u8]) -> Result<(), String> {
        let (number, (lowest, count)) = ((value - self.offset) / self.scale, self.span());
        let raw = match (self.kind.as_str(), self.bits.len(), number.round() as i128) {
            ("float", 32, _) => (number as f32).to_bits().into(),
            ("float", ..) => number.to_bits(),
            (.., whole) if (lowest..lowest + count).contains(&whole) => whole as u64,
            _ => {
                let [one, other] =
                    [lowest, lowest + count - 1].map(|raw| raw as f64 * self.scale + self.offset);
                return Err(format!("give a number between {one} and {other}"));
            }
        };
        self.set_raw(raw, data);
        Ok(())
    }

    pub(super) fn set_raw(&self, raw: u64, data: &mut [u8]) {
        for (weight, &(byte, mask)) in self.bits.iter().rev().enumerate() {
            if let Some(byte) = data.get_mut(byte) {
                *byte = if raw >> weight & 1 == 1 { *byte | mask } else { *byte & !mask };
            }
        }
    }
}
