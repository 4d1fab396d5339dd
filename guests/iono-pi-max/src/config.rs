//! The configuration. Whatever it leaves out is neither requested nor touched.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_board_kit::wiegand::{Timing, check_lengths};
use dinrail_board_kit::{Direction, check_debounce, check_terminals};
use dinrail_sdk::Problems;
use dinrail_sdk::config::Interval;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::settings::Group;

pub const INPUTS: [&str; 4] = ["di1", "di2", "di3", "di4"];
pub const RELAYS: [&str; 4] = ["o1", "o2", "o3", "o4"];
pub const COLLECTORS: [&str; 4] = ["oc1", "oc2", "oc3", "oc4"];
pub const LEDS: [&str; 5] = ["l1", "l2", "l3", "l4", "l5"];

fn terminals() -> Vec<&'static str> {
    [&INPUTS[..], &RELAYS, &COLLECTORS, &["button", "buzzer"], &LEDS].concat()
}

/// An Iono Pi Max.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// The terminals to use, of those that have no mode.
    #[schemars(extend("items" = { "type": "string", "enum": (terminals()) }))]
    pub terminals: Vec<String>,
    /// For each digital input that has one, or the button, how long a level must last to count.
    pub debounce: BTreeMap<String, Interval>,
    /// For a digital input, a different time for going off.
    pub debounce_off: BTreeMap<String, Interval>,
    /// The digital inputs, and the button, whose debounced changes are counted.
    pub counters: Vec<String>,
    /// The analog terminals to use, and the DT lines, each with its mode.
    pub modes: Modes,
    /// A Wiegand reader on DT1 and DT2.
    pub w1: Option<Reader>,
    /// A Wiegand reader on DT3 and DT4.
    pub w2: Option<Reader>,
    /// The parts of the board itself that have channels.
    pub monitors: Vec<Monitor>,
    /// Whether to feed the board's watchdog.
    pub heartbeat: bool,
    /// The groups of settings that the commands may reach.
    pub settings: Vec<Group>,
    /// How often each file behind the board's controller is read.
    pub refresh: Interval,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Modes {
    pub av1: Option<Polarity>,
    pub av2: Option<Polarity>,
    pub av3: Option<Polarity>,
    pub av4: Option<Polarity>,
    pub ai1: Option<Polarity>,
    pub ai2: Option<Polarity>,
    pub ai3: Option<Polarity>,
    pub ai4: Option<Polarity>,
    pub at1: Option<Probe>,
    pub at2: Option<Probe>,
    pub ao1: Option<Signal>,
    pub ao2: Option<Signal>,
    pub dt1: Option<Direction>,
    pub dt2: Option<Direction>,
    pub dt3: Option<Direction>,
    pub dt4: Option<Direction>,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Polarity {
    /// From 0 to 20 V or mA.
    Unipolar,
    /// From -10 to 10 V or mA.
    Bipolar,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Probe {
    Pt100,
    Pt1000,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Signal {
    /// From 0 to 10 V.
    Voltage,
    /// From 0 to 20 mA.
    Current,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Reader {
    /// The frame lengths to accept. By default any from 4 to 64.
    pub bits: Vec<u8>,
    /// Which pulses make a frame.
    pub timing: Timing,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Monitor {
    /// The battery and its charger.
    Ups,
    /// Voltage and current at the supply input and at VSO.
    Supplies,
    /// The two sensors on the board.
    Temperatures,
    /// Whether the fan runs, and an output that keeps it running.
    Fan,
    /// The controller's protection and failure flags, and those of the USB ports.
    Flags,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            terminals: [INPUTS, RELAYS, COLLECTORS].concat().into_iter().map(Into::into).collect(),
            debounce: BTreeMap::new(),
            debounce_off: BTreeMap::new(),
            counters: Vec::new(),
            modes: Modes::default(),
            w1: None,
            w2: None,
            monitors: Vec::new(),
            heartbeat: false,
            settings: Vec::new(),
            refresh: Interval(Duration::from_millis(250)),
        }
    }
}

impl Config {
    /// Those of `names` that are in `terminals`.
    pub fn used<'a>(&self, names: &[&'a str]) -> Vec<&'a str> {
        names.iter().copied().filter(|name| self.terminals.iter().any(|it| it == name)).collect()
    }

    /// The readers in use, by number.
    pub fn readers(&self) -> impl Iterator<Item = (u8, &Reader)> {
        numbered([self.w1.as_ref(), self.w2.as_ref()])
    }

    /// The DT lines in use, by number.
    pub fn lines(&self) -> impl Iterator<Item = (u8, Direction)> {
        numbered([self.modes.dt1, self.modes.dt2, self.modes.dt3, self.modes.dt4])
    }

    pub fn validate(&self, problems: &mut Problems) {
        check_terminals("/terminals", &self.terminals, &terminals(), problems);
        let inputs = self.used(&INPUTS);
        let with_button = [inputs.clone(), self.used(&["button"])].concat();
        check_debounce("/debounce", &self.debounce, &with_button, problems);
        check_debounce("/debounce-off", &self.debounce_off, &inputs, problems);
        check_terminals("/counters", &self.counters, &with_button, problems);
        for (number, reader) in self.readers() {
            check_lengths(&format!("/w{number}/bits"), &reader.bits, problems);
            reader.timing.validate(&format!("/w{number}/timing"), problems);
            for (line, _) in self.lines().filter(|(line, _)| line.div_ceil(2) == number) {
                let message = format!("`w{number}` uses this line: remove one of them");
                problems.add(format!("/modes/dt{line}"), message);
            }
        }
    }
}

/// The entries that are given, with their places counted from 1.
pub fn numbered<T, const N: usize>(entries: [Option<T>; N]) -> impl Iterator<Item = (u8, T)> {
    (1..).zip(entries).filter_map(|(number, entry)| Some((number, entry?)))
}
