//! The input channels of the `gpio`, `sysfs` and `modbus` providers, in their own units.
//!
//! Setting one does to the device what makes its provider read that value.

use dinrail_host::PlannedProvider;
use serde_json::Value as Json;

use super::address;
use super::registers::Registers;
use crate::models::{Device, Model};
use crate::{Bench, Point, Value, gpio, sysfs};

/// Where a channel's raw value lives.
pub(super) trait Source: Send + Sync {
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
        let point = Point::input(name, source.get()).label(text("label")).unit(text("unit"));
        let (scale, offset) = two_ranges(entry).unwrap_or_else(|| {
            // A line's `offset` is its number, but then a line is never analog.
            (entry["scale"].as_f64().unwrap_or(1.0), entry["offset"].as_f64().unwrap_or(0.0))
        });
        Some(Channel { point, scale, offset, source })
    };
    let inputs =
        provider.config()?[list].as_array()?.iter().filter(|entry| entry["output"] != true);
    Some(Box::new(Channels(inputs.filter_map(channel).collect())))
}

/// The scale and offset that take `raw` to `min` and `max`.
fn two_ranges(entry: &Json) -> Option<(f64, f64)> {
    let (low, high) = (entry["raw"][0].as_f64()?, entry["raw"][1].as_f64()?);
    let (min, max) = (entry["min"].as_f64()?, entry["max"].as_f64()?);
    let scale = (max - min) / (high - low);
    Some((scale, min - low * scale))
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

pub(super) fn integer<T: TryFrom<u64>>(json: &Json) -> Option<T> {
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
