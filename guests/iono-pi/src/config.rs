//! The configuration, and the board's terminals.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_board_kit::{Direction, check_debounce, check_terminals};
use dinrail_sdk::Problems;
use dinrail_sdk::config::Interval;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What is behind a terminal. Lines go by their BCM numbers.
#[derive(Clone, Copy)]
pub enum Wiring {
    Input(u32),
    /// With its directory in the kernel module.
    Output(u32, &'static str),
    Ttl(u32, Direction),
    Led,
    Analog(Converter),
}

/// One channel of the MCP3204, with the divider in front of it.
#[derive(Clone, Copy)]
pub struct Converter {
    pub channel: u8,
    pub microvolts_per_count: u32,
    pub rated_volts: f64,
}

const fn analog(channel: u8, microvolts_per_count: u32, rated_volts: f64) -> Wiring {
    Wiring::Analog(Converter { channel, microvolts_per_count, rated_volts })
}

const TERMINALS: [(&str, Wiring); 18] = [
    ("di1", Wiring::Input(16)),
    ("di2", Wiring::Input(19)),
    ("di3", Wiring::Input(13)),
    ("di4", Wiring::Input(12)),
    ("di5", Wiring::Input(6)),
    ("di6", Wiring::Input(5)),
    ("o1", Wiring::Output(17, "relay")),
    ("o2", Wiring::Output(27, "relay")),
    ("o3", Wiring::Output(22, "relay")),
    ("o4", Wiring::Output(23, "relay")),
    ("oc1", Wiring::Output(18, "open_coll")),
    ("oc2", Wiring::Output(25, "open_coll")),
    ("oc3", Wiring::Output(24, "open_coll")),
    ("led", Wiring::Led),
    // The first two are crossed on the board.
    ("ai1", analog(1, 7319, 30.0)),
    ("ai2", analog(0, 7319, 30.0)),
    ("ai3", analog(2, 725, 3.0)),
    ("ai4", analog(3, 725, 3.0)),
];

fn names() -> [&'static str; 18] {
    TERMINALS.map(|(name, _)| name)
}

/// An Iono Pi.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// How the board is reached.
    pub via: Via,
    /// The terminals to use, apart from the TTL lines.
    #[schemars(extend("items" = { "type": "string", "enum": (names()) }))]
    pub terminals: Vec<String>,
    /// For each digital input that has one, how long a level must last to count.
    pub debounce: BTreeMap<String, Interval>,
    /// The use of TTL1, which is also the 1-Wire bus.
    pub ttl1: Option<Direction>,
    /// The use of TTL2.
    pub ttl2: Option<Direction>,
    /// The use of TTL3.
    pub ttl3: Option<Direction>,
    /// The use of TTL4.
    pub ttl4: Option<Direction>,
    /// How often each analog input is converted.
    pub refresh: Interval,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Via {
    /// GPIO and SPI.
    Direct,
    /// The files of the vendor's kernel module, which holds the lines while it is loaded.
    Module,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            via: Via::Direct,
            terminals: names().map(String::from).into(),
            debounce: BTreeMap::new(),
            ttl1: None,
            ttl2: None,
            ttl3: None,
            ttl4: None,
            refresh: Interval(Duration::from_millis(100)),
        }
    }
}

impl Config {
    /// The terminals in use, in the board's order.
    pub fn used(&self) -> impl Iterator<Item = (&'static str, Wiring)> {
        let ttl = [
            ("ttl1", 4, self.ttl1),
            ("ttl2", 26, self.ttl2),
            ("ttl3", 20, self.ttl3),
            ("ttl4", 21, self.ttl4),
        ];
        let ttl =
            ttl.into_iter().filter_map(|(name, line, to)| Some((name, Wiring::Ttl(line, to?))));
        let listed = |(name, _): &(&str, Wiring)| self.terminals.iter().any(|it| it == name);
        TERMINALS.into_iter().filter(listed).chain(ttl)
    }

    pub fn debounce(&self, name: &str) -> Option<Duration> {
        self.debounce.get(name).map(|time| time.0)
    }

    pub fn validate(&self, problems: &mut Problems) {
        check_terminals("/terminals", &self.terminals, &names(), problems);
        let inputs = self.used().filter(|(_, wiring)| matches!(wiring, Wiring::Input(_)));
        let inputs: Vec<_> = inputs.map(|(name, _)| name).collect();
        check_debounce("/debounce", &self.debounce, &inputs, problems);
    }
}
