//! The configuration: one table for each line, and the grant that they need.

use std::collections::BTreeMap;

use dinrail_sdk::config::{Integer, Interval};
use dinrail_sdk::gpio::{Bias, Drive, Edges, Input, Output};
use dinrail_sdk::{Problems, Value, json};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The most inputs, and the most outputs, that one handle holds.
const MAX_LINES: usize = 64;

/// Lines of one GPIO chip.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The lines to use.
    pub lines: Vec<Line>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Line {
    /// The channel's name.
    pub name: String,
    /// The line's number on its chip.
    pub offset: Integer<u32>,
    /// What people see.
    #[serde(default)]
    pub label: String,
    /// Whether it is an output.
    #[serde(default)]
    pub output: bool,
    /// Whether a low line is on.
    #[serde(default)]
    pub active_low: bool,
    /// The resistor on an input.
    pub bias: Option<Bias>,
    /// How long an input's level must last to count.
    pub debounce: Option<Interval>,
    /// The edges to count, in a channel named NAME-count.
    pub count: Option<Edges>,
    /// The edges to report as events.
    pub events: Option<Edges>,
    /// The shortest time between two events. Edges in between are counted in the next one.
    pub event_interval: Option<Interval>,
    /// Whether a pulse shorter than a scan shows on the input for one scan.
    #[serde(default)]
    pub catch_pulses: bool,
    /// How an output drives its line.
    pub drive: Option<Drive>,
    /// A frequency in hertz. Makes the output analog: a duty cycle in percent.
    pub pwm: Option<f64>,
}

impl Config {
    pub fn inputs(&self) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(|line| !line.output)
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(|line| line.output)
    }

    pub fn validate(&self, problems: &mut Problems) {
        let mut users = BTreeMap::new();
        for (index, line) in self.lines.iter().enumerate() {
            let path = format!("/lines/{index}");
            if let Some(other) = users.insert(line.offset, &line.name) {
                problems.add(
                    format!("{path}/offset"),
                    format!("`{other}` already uses line {}", line.offset.0),
                );
            }
            line.validate(&path, problems);
        }
        for (count, what) in
            [(self.inputs().count(), "inputs"), (self.outputs().count(), "outputs")]
        {
            if count > MAX_LINES {
                problems.add(
                    "/lines",
                    format!("{count} {what} are too many: give each provider at most {MAX_LINES}"),
                );
            }
        }
    }

    /// Safe levels in a grant are physical, so an active-low output is off when high.
    pub fn grant(&self) -> Value {
        let mut grant = json!({ "gpio": null });
        for (key, output) in [("inputs", false), ("outputs", true)] {
            let lines = self.lines.iter().filter(|line| line.output == output);
            let offsets: Vec<_> = lines.map(|line| line.offset.0).collect();
            if !offsets.is_empty() {
                grant[key] = offsets.into();
            }
        }
        for line in self.outputs() {
            grant["safe"][line.offset.0.to_string()] = u8::from(line.active_low).into();
        }
        grant
    }
}

impl Line {
    pub fn counted(&self) -> Edges {
        self.count.unwrap_or_default()
    }

    pub fn reported(&self) -> Edges {
        self.events.unwrap_or_default()
    }

    pub fn counter_name(&self) -> String {
        format!("{}-count", self.name)
    }

    fn debounce_us(&self) -> Option<u32> {
        self.debounce.unwrap_or_default().0.as_nanos().div_ceil(1000).try_into().ok()
    }

    pub fn as_input(&self) -> Input {
        let wanted = |rising| {
            self.catch_pulses || self.counted().includes(rising) || self.reported().includes(rising)
        };
        let edges = match (wanted(true), wanted(false)) {
            (true, true) => Edges::Both,
            (true, false) => Edges::Rising,
            (false, true) => Edges::Falling,
            (false, false) => Edges::None,
        };
        Input {
            offset: self.offset.0,
            active_low: self.active_low,
            bias: self.bias.unwrap_or_default(),
            debounce_us: self.debounce_us().unwrap_or(u32::MAX),
            edges,
        }
    }

    pub fn as_output(&self) -> Output {
        Output {
            offset: self.offset.0,
            active_low: self.active_low,
            drive: self.drive.unwrap_or_default(),
        }
    }

    fn validate(&self, path: &str, problems: &mut Problems) {
        problems.check_name(format!("{path}/name"), &self.name);
        if self.output {
            let keys = [
                ("bias", self.bias.is_some()),
                ("debounce", self.debounce.is_some()),
                ("count", self.count.is_some()),
                ("events", self.events.is_some()),
                ("catch-pulses", self.catch_pulses),
            ];
            problems.check_unused(path, &keys, "an input");
        } else {
            let keys = [("drive", self.drive.is_some()), ("pwm", self.pwm.is_some())];
            problems.check_unused(path, &keys, "a line with `output = true`");
        }
        if self.counted() != Edges::None {
            problems.check_name(format!("{path}/count"), &self.counter_name());
        }
        if self.events.is_none() {
            problems.check_unused(
                path,
                &[("event-interval", self.event_interval.is_some())],
                "a line with `events`",
            );
        }
        if self.debounce_us().is_none() {
            problems.add(format!("{path}/debounce"), "the longest debounce is 71 minutes");
        }
        if self.pwm.is_some_and(|hertz| !(0.001..=1000.0).contains(&hertz)) {
            problems
                .add(format!("{path}/pwm"), "`pwm` is a frequency in hertz, from 0.001 to 1000");
        }
    }
}
