//! How frames and noise are reported, whoever timed the pulses.

use std::time::Duration;

use dinrail_sdk::config::Interval;
use dinrail_sdk::{AnalogInput, Inputs, Layout, Problems, json};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Which pulses make a frame.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Timing {
    /// The shortest pulse.
    pub min_width: Interval,
    /// The longest pulse.
    pub max_width: Interval,
    /// The shortest time from the start of one pulse to the start of the next.
    pub min_interval: Interval,
    /// The longest such time.
    pub max_interval: Interval,
}

impl Default for Timing {
    fn default() -> Self {
        let [min_width, max_width, min_interval, max_interval] =
            [10, 150, 500, 2700].map(|micros| Interval(Duration::from_micros(micros)));
        Self { min_width, max_width, min_interval, max_interval }
    }
}

impl Timing {
    /// Adds a problem if no frame could meet the table at `path`.
    pub fn validate(&self, path: &str, problems: &mut Problems) {
        let limits = [
            ("min-width", self.min_width.0, "`max-width`", self.max_width.0),
            ("max-width", self.max_width.0, "`max-interval`", self.max_interval.0),
            ("min-interval", self.min_interval.0, "`max-interval`", self.max_interval.0),
            ("max-interval", self.max_interval.0, "one second", Duration::from_secs(1)),
        ];
        for (key, time, name, limit) in limits {
            if time > limit {
                problems.add(format!("{path}/{key}"), format!("`{key}` is above {name}: lower it"));
            }
        }
    }
}

/// Adds a problem for each frame length in the list at `path` that cannot occur.
pub fn check_lengths(path: &str, lengths: &[u8], problems: &mut Problems) {
    for (index, _) in lengths.iter().enumerate().filter(|(_, bits)| !(1..=64).contains(*bits)) {
        problems.add(format!("{path}/{index}"), "a frame has 1 to 64 bits");
    }
}

/// One reader's events, and the channels that count them.
#[derive(Debug)]
pub struct Reporter {
    name: String,
    lengths: Vec<u8>,
    frames: (AnalogInput, u32),
    noise: (AnalogInput, u32),
}

impl Reporter {
    /// Declares `NAME-frames` and `NAME-noise`. With no `lengths`, any from 4 bits up is a frame.
    pub fn new(name: &str, lengths: &[u8], layout: &mut Layout) -> Self {
        let mut counter =
            |what| (layout.analog_input(format!("{name}-{what}")).range(0.0, None).add(), 0);
        Self {
            name: name.into(),
            lengths: if lengths.is_empty() { (4..=64).collect() } else { lengths.into() },
            frames: counter("frames"),
            noise: counter("noise"),
        }
    }

    /// Reports a frame, whose first bit is the most significant.
    pub fn frame(&mut self, bits: u8, value: u64) {
        if !self.lengths.contains(&bits) {
            return self.noise("wrong-length");
        }
        // Many JSON readers round a number above 2^53.
        let mut data = json!({ "bits": bits, "value": value, "hex": format!("{value:x}") });
        let is_odd = |half: u64| (half & 0x1fff).count_ones() % 2 == 1;
        if bits == 26 && !is_odd(value >> 13) && is_odd(value) {
            data["facility"] = (value >> 17 & 0xff).into();
            data["card"] = (value >> 1 & 0xffff).into();
        }
        self.frames.1 = self.frames.1.wrapping_add(1);
        dinrail_sdk::event(&self.name, data);
    }

    /// Reports pulses that were discarded.
    pub fn noise(&mut self, reason: &str) {
        self.noise.1 = self.noise.1.wrapping_add(1);
        dinrail_sdk::event(&format!("{}-noise", self.name), json!({ "reason": reason }));
    }

    /// Shows the counts, or else why the reader cannot be heard.
    pub fn publish(&self, trouble: Option<&str>, inputs: &mut Inputs) {
        for (channel, count) in [self.frames, self.noise] {
            inputs.update(channel, trouble.map_or(Ok(count.into()), Err));
        }
    }
}
