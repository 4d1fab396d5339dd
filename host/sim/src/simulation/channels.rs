//! The input channels of the `gpio`, `sysfs` and `modbus` providers, in their own units.
//!
//! Setting one does to the device what makes its provider read that value.

use dinrail_host::PlannedProvider;
use dinrail_host::grant::modbus::Table;
use serde_json::Value as Json;

use super::address;
use crate::models::{Device, Model};
use crate::{Bench, Point, Value, gpio, modbus, sysfs};

/// Where a channel's raw value lives.
trait Source: Send + Sync {
    fn get(&self) -> Value;
    fn set(&self, raw: &Value) -> Result<(), String>;
}

struct Channel {
    /// All but its value.
    point: Point,
    scale: f64,
    offset: f64,
    source: Box<dyn Source>,
}

struct Channels(Vec<Channel>);

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let (grant, list) = match provider.settings.plugin.as_str() {
        "gpio" => ("pins", "lines"),
        "sysfs" => ("files", "files"),
        "modbus" => ("link", "points"),
        _ => return None,
    };
    let device = Device::of(bench, provider, grant)?;
    let channel = |entry: &Json| {
        let source: Box<dyn Source> = match &device {
            Device::Gpio(chip) => Box::new(Line::new(chip, entry)?),
            Device::Files(root) => {
                Box::new(Word::new(bench.file(root.join(entry["path"].as_str()?)), entry))
            }
            Device::Modbus(unit) => Box::new(Registers::new(unit, entry)?),
            _ => return None,
        };
        let name = format!("{}.{}", provider.settings.name, entry["name"].as_str()?);
        let text = |key| entry[key].as_str().unwrap_or_default();
        Some(Channel {
            point: Point::input(name, source.get()).label(text("label")).unit(text("unit")),
            scale: entry["scale"].as_f64().unwrap_or(1.0),
            // A line's `offset` is its number, but then a line is never analog.
            offset: entry["offset"].as_f64().unwrap_or(0.0),
            source,
        })
    };
    let inputs =
        provider.config()?[list].as_array()?.iter().filter(|entry| entry["output"] != true);
    Some(Box::new(Channels(inputs.filter_map(channel).collect())))
}

impl Model for Channels {
    fn points(&self) -> Vec<Point> {
        let point = |channel: &Channel| {
            let value = match channel.source.get() {
                Value::Analog(raw) => Value::Analog(raw * channel.scale + channel.offset),
                other => other,
            };
            Point { value, ..channel.point.clone() }
        };
        self.0.iter().map(point).collect()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let channel = self.0.iter().find(|it| it.point.name == name).ok_or("name another point")?;
        match value {
            Value::Analog(value) => {
                channel.source.set(&((value - channel.offset) / channel.scale).into())
            }
            other => channel.source.set(other),
        }
    }
}

fn integer<T: TryFrom<u64>>(json: &Json) -> Option<T> {
    json.as_str().map_or_else(|| json.as_u64()?.try_into().ok(), address::number)
}

struct Line {
    chip: gpio::Chip,
    offset: u32,
    active_low: bool,
}

impl Line {
    fn new(chip: &gpio::Chip, entry: &Json) -> Option<Self> {
        let (offset, active_low) = (integer(&entry["offset"])?, entry["active-low"] == true);
        // Left to float, an active-low input would start on.
        if active_low && entry["bias"] != "pull-down" {
            chip.pull(offset, true);
        }
        Some(Self { chip: chip.clone(), offset, active_low })
    }
}

impl Source for Line {
    fn get(&self) -> Value {
        (self.chip.level(self.offset) != self.active_low).into()
    }

    fn set(&self, raw: &Value) -> Result<(), String> {
        self.chip.set_input(self.offset, raw.is_on() != self.active_low);
        Ok(())
    }
}

/// A file's text, or one word of it.
struct Word {
    file: sysfs::File,
    field: Option<usize>,
    /// The texts for off and on, if it is digital.
    states: Option<[String; 2]>,
}

impl Word {
    fn new(file: sysfs::File, entry: &Json) -> Self {
        let state = |key, default| entry[key].as_str().unwrap_or(default).trim().to_owned();
        let states = (entry["type"] == "digital").then(|| [state("off", "0"), state("on", "1")]);
        let word = Self { file, field: integer(&entry["field"]), states };
        let text = word.text();
        match &word.states {
            Some(states) if text.is_empty() || text == "0" && !states.contains(&text) => {
                word.put(&states[0])
            }
            None if text.is_empty() => word.put("0"),
            _ => {}
        }
        word
    }

    fn text(&self) -> String {
        let text = self.file.text();
        let word = self.field.map_or(Some(text.trim()), |field| text.split_whitespace().nth(field));
        word.unwrap_or_default().into()
    }

    fn put(&self, word: &str) {
        let Some(field) = self.field else { return self.file.set(format!("{word}\n")) };
        let text = self.file.text();
        let mut words: Vec<_> = text.split_whitespace().collect();
        words.resize(words.len().max(field + 1), "0");
        words[field] = word;
        self.file.set(words.join(" ") + "\n");
    }
}

impl Source for Word {
    fn get(&self) -> Value {
        let text = self.text();
        match &self.states {
            Some([off, _]) => (text != *off).into(),
            None => {
                let hex = || address::number::<u64>(&text).map(|number| number as f64);
                text.parse().ok().or_else(hex).unwrap_or(f64::NAN).into()
            }
        }
    }

    fn set(&self, raw: &Value) -> Result<(), String> {
        match &self.states {
            Some(states) => self.put(&states[usize::from(raw.is_on())]),
            // Undoing the scale leaves dust, as in 21499.999999999996.
            None => self.put(&((raw.number() * 1e9).round() / 1e9).to_string()),
        }
        Ok(())
    }
}

/// A bit or a number in a Modbus table.
struct Registers {
    unit: modbus::Unit,
    table: Table,
    first: u16,
    /// The bit, if it is digital.
    mask: Option<u16>,
    kind: String,
    order: String,
}

impl Registers {
    fn new(unit: &modbus::Unit, entry: &Json) -> Option<Self> {
        let (table, at) = address::span(entry["at"].as_str()?)?;
        let bit = integer::<u32>(&entry["bit"]).or(address::holds_bits(table).then_some(0));
        Some(Self {
            unit: unit.clone(),
            table,
            first: *at.start(),
            mask: bit.and_then(|bit| 1u16.checked_shl(bit)),
            kind: entry["type"].as_str().unwrap_or("u16").into(),
            order: entry["order"].as_str().unwrap_or("abcd").into(),
        })
    }

    fn count(&self) -> usize {
        match self.kind.as_str() {
            "f64" => 4,
            "u32" | "i32" | "f32" => 2,
            _ => 1,
        }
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

    fn bits(&self) -> u64 {
        let addresses = (self.first..=u16::MAX).take(self.count());
        let words = self.reorder(addresses.map(|at| self.unit.get(self.table, at)).collect());
        words.into_iter().fold(0, |bits, word| bits << 16 | u64::from(word))
    }
}

impl Source for Registers {
    fn get(&self) -> Value {
        let bits = self.bits();
        Value::Analog(match (self.mask, self.kind.as_str()) {
            (Some(mask), _) => return (bits as u16 & mask != 0).into(),
            (_, "i16") => (bits as i16).into(),
            (_, "i32") => (bits as i32).into(),
            (_, "f32") => f32::from_bits(bits as u32).into(),
            (_, "f64") => f64::from_bits(bits),
            _ => bits as f64,
        })
    }

    fn set(&self, raw: &Value) -> Result<(), String> {
        let whole = Value::Analog(raw.number().round());
        let bits = match (self.mask.map(u64::from), self.kind.as_str()) {
            (Some(mask), _) => Ok(self.bits() & !mask | if raw.is_on() { mask } else { 0 }),
            (_, "f32") => Ok((raw.number() as f32).to_bits().into()),
            (_, "f64") => Ok(raw.number().to_bits()),
            (_, "i16") => whole.whole().map(|raw: i16| raw as u64),
            (_, "i32") => whole.whole().map(|raw: i32| raw as u64),
            (_, "u32") => whole.whole().map(|raw: u32| raw.into()),
            _ => whole.whole().map(|raw: u16| raw.into()),
        };
        let bits = bits.map_err(|_| {
            format!("that is a raw {whole}; give a value that fits in {}", self.kind)
        })?;
        let words = (0..self.count()).rev().map(|index| (bits >> (16 * index)) as u16);
        self.unit.set(self.table, self.first, &self.reorder(words.collect()));
        Ok(())
    }
}
