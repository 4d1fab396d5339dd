//! The configuration: one table for each reader.

use std::collections::BTreeSet;
use std::time::Duration;

use dinrail_board_kit::wiegand::{Timing, check_lengths};
use dinrail_sdk::Problems;
use dinrail_sdk::config::{Integer, Interval};
use dinrail_sdk::gpio::{Bias, Edges, Input};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One handle holds 64 lines.
const MAX_READERS: usize = 32;

/// Wiegand readers on one GPIO chip.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The readers. By default the two on an Iono Pi's TTL lines.
    pub readers: Vec<Reader>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Reader {
    /// The name of its events.
    pub name: String,
    /// The line that pulses low for a 0.
    pub d0: Integer<u32>,
    /// The line that pulses low for a 1.
    pub d1: Integer<u32>,
    /// The frame lengths to accept. By default any from 4 to 64.
    #[serde(default)]
    pub bits: Vec<u8>,
    /// Which pulses make a frame.
    #[serde(default)]
    pub timing: Timing,
    /// The quiet time that ends a frame. By default five times the longest interval.
    pub silence: Option<Interval>,
    /// Whether to watch only the starts of pulses, where the machine is too slow to see both ends.
    #[serde(default)]
    pub ignore_width: bool,
    /// The resistor on both lines. By default a pull-up.
    pub bias: Option<Bias>,
}

impl Default for Config {
    fn default() -> Self {
        let reader = |name: &str, d0, d1| Reader {
            name: name.into(),
            d0: Integer(d0),
            d1: Integer(d1),
            bits: Vec::new(),
            timing: Timing::default(),
            silence: None,
            ignore_width: false,
            bias: None,
        };
        Self { readers: vec![reader("w1", 4, 26), reader("w2", 20, 21)] }
    }
}

impl Config {
    /// D0 and D1 of each reader in turn.
    pub fn lines(&self) -> Vec<Input> {
        let lines = |reader: &Reader| {
            let bias = reader.bias.unwrap_or(Bias::PullUp);
            let edges = if reader.ignore_width { Edges::Falling } else { Edges::Both };
            [reader.d0, reader.d1].map(|line| Input { bias, edges, ..Input::new(line.0) })
        };
        self.readers.iter().flat_map(lines).collect()
    }

    pub fn validate(&self, problems: &mut Problems) {
        if !(1..=MAX_READERS).contains(&self.readers.len()) {
            problems.add("/readers", format!("list 1 to {MAX_READERS} readers"));
        }
        let mut taken = BTreeSet::new();
        for (index, reader) in self.readers.iter().enumerate() {
            let path = format!("/readers/{index}");
            problems.check_name(format!("{path}/name"), &format!("{}-frames", reader.name));
            if reader.name.is_empty() {
                problems.add(format!("{path}/name"), "give the reader a name");
            }
            for (key, Integer(line)) in [("d0", reader.d0), ("d1", reader.d1)] {
                if !taken.insert(line) {
                    problems.add(format!("{path}/{key}"), format!("line {line} is used twice"));
                }
            }
            check_lengths(&format!("{path}/bits"), &reader.bits, problems);
            reader.timing.validate(&format!("{path}/timing"), problems);
            if reader.silence() < reader.timing.max_interval.0 {
                problems.add(format!("{path}/silence"), "raise it to `max-interval` at least");
            }
        }
    }
}

impl Reader {
    pub fn silence(&self) -> Duration {
        self.silence.map_or(self.timing.max_interval.0.saturating_mul(5), |silence| silence.0)
    }
}
