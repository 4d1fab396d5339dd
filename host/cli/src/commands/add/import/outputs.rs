//! The safe values of imported outputs, for their channels and for their grant.

use std::str::FromStr;

use anyhow::Result;
use dinrail_host::plugin::{Plugin, Request};
use serde_json::{Value as Json, json};

use super::{Object, number};
use crate::output::print;

#[derive(Clone, Copy, PartialEq)]
pub enum Safe {
    Hold,
    Value(f64),
}

impl FromStr for Safe {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "hold" => Ok(Self::Hold),
            "off" | "false" => Ok(Self::Value(0.0)),
            "on" | "true" => Ok(Self::Value(1.0)),
            other => (other.parse().ok().filter(|value: &f64| value.is_finite()).map(Self::Value))
                .ok_or(format!("\"{text}\" is no safe value: write a number, on, off or hold")),
        }
    }
}

impl Safe {
    /// As a provider's `safe` table has it.
    pub fn for_channel(self, is_digital: bool) -> Result<Json, String> {
        match self {
            Self::Hold => Ok("hold".into()),
            Self::Value(value) if !is_digital => Ok(number(value)),
            Self::Value(value @ (0.0 | 1.0)) => Ok((value == 1.0).into()),
            Self::Value(value) => Err(format!("a digital output is safe on or off, not {value}")),
        }
    }
}

/// `--output NAME[=SAFE]`
#[derive(Clone)]
pub struct Output {
    pub name: String,
    pub safe: Option<Safe>,
}

impl FromStr for Output {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(match text.rsplit_once('=') {
            Some((name, safe)) => Self { name: name.trim().into(), safe: Some(safe.parse()?) },
            None => Self { name: text.trim().into(), safe: None },
        })
    }
}

/// The provider's `safe` table.
#[derive(Default)]
pub struct SafeValues(pub Object);

impl SafeValues {
    /// Puts these values into the request, in place of the zeros that the plugin assumes.
    ///
    /// The plugin does the encoding: it is asked about a config in which 0 stands for each value.
    pub fn apply(&self, request: &mut Request, config: &Object, plugin: &Plugin) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let requested = |config: Json, key: &str| -> Result<Json> {
            let requests = plugin.requests(&plugin.complete_config(&config)?)?;
            let same = requests.into_iter().find(|it| it.name == request.name);
            Ok(same.and_then(|mut it| it.grant.remove(key)).unwrap_or_default())
        };
        let mut config = config.clone();
        let (mut held, mut on) = (Vec::new(), Vec::new());
        for frame in entries(config.get_mut("frames")) {
            entries(frame.get_mut("signals")).for_each(|signal| self.move_zero(signal));
        }
        if let Some(Json::Array(points)) = config.get_mut("points") {
            for mut point in std::mem::take(points) {
                match self.of(&point) {
                    None => points.push(point),
                    Some(Json::String(_)) => held.push(point),
                    Some(_) if has_no_fixed_words(&point) => {
                        let why =
                            "shares its register or has a scale factor, so the grant holds it";
                        print(format!("{} {why}: only the provider makes it safe", point["name"]))?;
                        held.push(point);
                    }
                    Some(Json::Bool(true)) => on.push(point),
                    Some(_) => {
                        self.move_zero(&mut point);
                        points.push(point);
                    }
                }
            }
        }
        let mut safe = requested(config.into(), "safe")?;
        for (points, value) in [(on, json!(1)), (held, json!("hold"))] {
            if !points.is_empty() && !safe.is_array() {
                let mut table = safe.as_object().cloned().unwrap_or_default();
                let ranges = requested(json!({ "points": points }), "write")?;
                let ranges = ranges.as_array().into_iter().flatten().filter_map(Json::as_str);
                table.extend(ranges.map(|range| (range.into(), value.clone())));
                safe = table.into();
            }
        }
        if !safe.is_null() {
            request.grant.insert("safe".into(), safe);
        }
        Ok(())
    }

    fn of(&self, channel: &Json) -> Option<&Json> {
        self.0.get(channel["name"].as_str()?)
    }

    /// Shifts a channel's scaling, so that 0 encodes as its safe value does.
    fn move_zero(&self, channel: &mut Json) {
        let value = self.of(channel).and_then(|it| it.as_f64().or(it.as_bool().map(f64::from)));
        let Some(value) = value.filter(|value| *value != 0.0) else { return };
        if channel["raw"].is_null() && channel["offset"].is_null() {
            channel["offset"] = 0.into();
        }
        for key in ["offset", "min", "max"] {
            if let Some(before) = channel[key].as_f64() {
                channel[key] = (before - value).into();
            }
        }
    }
}

fn entries(list: Option<&mut Json>) -> impl Iterator<Item = &mut Json> {
    list.and_then(Json::as_array_mut).into_iter().flatten()
}

/// A grant's value would overwrite the rest of its register, or depends on what the device says.
fn has_no_fixed_words(point: &Json) -> bool {
    ["bit", "bits", "scale-factor"].iter().any(|key| !point[key].is_null())
        || matches!(point["type"].as_str(), Some("u8" | "i8"))
}
