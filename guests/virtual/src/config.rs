//! The configuration: banks of numbered channels, and named channels beside them.

use std::collections::BTreeMap;

use dinrail_sdk::Problems;
use dinrail_sdk::config::Interval;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::wave::Shape;

/// The most that the host accepts from one provider.
const MAX_CHANNELS: usize = 16_384;

/// Channels with no hardware behind them.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// How many inputs named di0, di1 and so on.
    pub digital_inputs: u16,
    /// How many outputs named do0, do1 and so on.
    pub digital_outputs: u16,
    /// How many inputs named ai0, ai1 and so on.
    pub analog_inputs: u16,
    /// How many outputs named ao0, ao1 and so on.
    pub analog_outputs: u16,
    /// Whether each numbered input shows the output with its number.
    pub loop_back: bool,
    /// Further channels, with names of their own.
    pub channels: Vec<Channel>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            digital_inputs: 8,
            digital_outputs: 8,
            analog_inputs: 0,
            analog_outputs: 0,
            loop_back: true,
            channels: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    #[default]
    Digital,
    Analog,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Channel {
    /// The channel's name.
    pub name: String,
    /// What people see.
    #[serde(default)]
    pub label: String,
    /// Whether it is on or off, or a number.
    #[serde(default, rename = "type")]
    pub kind: Kind,
    /// Whether it is an output.
    #[serde(default)]
    pub output: bool,
    /// The output, of the same type, that this input shows.
    pub from: Option<String>,
    /// The constant that this input shows.
    pub value: Option<Constant>,
    /// The waveform that this input shows.
    pub wave: Option<Shape>,
    /// The length of one cycle of the wave. 10s by default.
    pub period: Option<Interval>,
    /// The part of a square wave's cycle that is high, from 0 to 1. Half by default.
    pub duty: Option<f64>,
    /// The unit of an analog channel.
    pub unit: Option<String>,
    /// The low end of the range, and of a wave: 0 by default.
    pub min: Option<f64>,
    /// The high end of the range, and of a wave: 1 by default.
    pub max: Option<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected true, false or a number")]
pub enum Constant {
    Digital(bool),
    Analog(f64),
}

impl Config {
    /// The prefix, size and type of each bank, and whether it holds outputs.
    fn banks(&self) -> [(&'static str, u16, Kind, bool); 4] {
        [
            ("di", self.digital_inputs, Kind::Digital, false),
            ("do", self.digital_outputs, Kind::Digital, true),
            ("ai", self.analog_inputs, Kind::Analog, false),
            ("ao", self.analog_outputs, Kind::Analog, true),
        ]
    }

    /// The type of the numbered channel with this name, and whether it is an output.
    fn numbered(&self, name: &str) -> Option<(Kind, bool)> {
        let mut banks = self.banks().into_iter();
        banks.find_map(|(prefix, size, kind, output)| {
            (number_in(prefix, name)? < size.into()).then_some((kind, output))
        })
    }

    pub fn validate(&self, problems: &mut Problems) {
        let total = self.channels.len()
            + self.banks().iter().map(|bank| usize::from(bank.1)).sum::<usize>();
        if total > MAX_CHANNELS {
            problems.add(
                "",
                format!("{total} channels are too many: a provider has at most {MAX_CHANNELS}"),
            );
        }
        let named: BTreeMap<_, _> =
            self.channels.iter().map(|c| (c.name.as_str(), (c.kind, c.output))).collect();
        for (index, channel) in self.channels.iter().enumerate() {
            let path = format!("/channels/{index}");
            problems.check_name(format!("{path}/name"), &channel.name);
            if self.numbered(&channel.name).is_some() {
                let message = format!(
                    "`{}` is one of the numbered channels: choose another name",
                    channel.name
                );
                problems.add(format!("{path}/name"), message);
            }
            if let Some(from) = &channel.from
                && named.get(from.as_str()).copied().or(self.numbered(from))
                    != Some((channel.kind, true))
            {
                problems.add(
                    format!("{path}/from"),
                    format!("`{from}` is not an output of this channel's `type`"),
                );
            }
            channel.validate(&path, problems);
        }
    }
}

/// The 3 of `do3`.
pub fn number_in(prefix: &str, name: &str) -> Option<usize> {
    let digits = name.strip_prefix(prefix)?;
    digits.parse().ok().filter(|number: &usize| number.to_string() == digits)
}

impl Channel {
    /// The ends of its wave.
    pub fn swing(&self) -> (f64, f64) {
        (self.min.unwrap_or(0.0), self.max.unwrap_or(1.0))
    }

    fn validate(&self, path: &str, problems: &mut Problems) {
        let sources = [
            ("from", self.from.is_some()),
            ("value", self.value.is_some()),
            ("wave", self.wave.is_some()),
        ];
        if self.output {
            problems.check_unused(path, &sources, "an input");
        } else if sources.iter().filter(|(_, given)| *given).count() > 1 {
            problems.add(path, "an input takes only one of `from`, `value` and `wave`");
        }
        if self.kind == Kind::Digital {
            let shaped = self.wave.is_some_and(|shape| shape != Shape::Square);
            let keys = [
                ("unit", self.unit.is_some()),
                ("min", self.min.is_some()),
                ("max", self.max.is_some()),
            ];
            problems.check_unused(path, &keys, "a channel with `type = \"analog\"`");
            if shaped {
                problems.add(
                    format!("{path}/wave"),
                    "a digital wave is \"square\": use that, or add `type = \"analog\"`",
                );
            }
        }
        match (self.kind, self.value) {
            (Kind::Digital, Some(Constant::Analog(_))) => {
                problems.add(
                    format!("{path}/value"),
                    "write true or false, or add `type = \"analog\"`",
                );
            }
            (Kind::Analog, Some(Constant::Digital(_))) => {
                problems.add(format!("{path}/value"), "write a number")
            }
            _ => {}
        }
        if self.wave.is_some() {
            let (min, max) = self.swing();
            problems.check_range(path, Some(min), Some(max));
        } else {
            problems.check_range(path, self.min, self.max);
            problems.check_unused(path, &[("period", self.period.is_some())], "a `wave`");
        }
        if self.wave != Some(Shape::Square) {
            problems.check_unused(path, &[("duty", self.duty.is_some())], "a square `wave`");
        }
        if self.period.is_some_and(|period| period.0.is_zero()) {
            problems.add(format!("{path}/period"), "the period must be longer than zero");
        }
        if self.duty.is_some_and(|duty| !(0.0..=1.0).contains(&duty)) {
            problems.add(format!("{path}/duty"), "`duty` runs from 0 to 1");
        }
    }
}
