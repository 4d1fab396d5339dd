//! The configuration: the board, how its inputs are wired, and whether it calls back.

use std::time::Duration;

use dinrail_sdk::Problems;
use dinrail_sdk::config::Interval;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The board cuts a longer name short, and would call another host.
const HOST_CHARACTERS: usize = 31;
/// It keeps the request within the board's 127 characters.
const LONGEST_STABLE: Duration = Duration::from_secs(10);

/// One Iono board.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// The model, which sets the number of relays and the ranges of the inputs.
    pub board: Board,
    /// How inputs 1 to 4 are wired. The board cannot tell.
    pub inputs: [Mode; 4],
    /// The outputs to drive, such as "do1" and "ao1". By default, all.
    pub outputs: Option<Vec<Terminal>>,
    /// How often AO1, which cannot be read back, is written again. "0s" means never.
    pub refresh: Interval,
    /// Has the board call this machine at each change, so that it needs fewer polls.
    pub subscribe: Option<Subscribe>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            board: Board::Uno,
            inputs: [Mode::Digital; 4],
            outputs: None,
            refresh: Interval(Duration::from_secs(5)),
            subscribe: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Board {
    /// Iono Uno or Iono Ethernet: six relays, 10 V and 20 mA.
    Uno,
    /// Iono MKR: four relays, 30 V and 25 mA.
    Mkr,
    /// Iono RP: four relays, 30 V and 25 mA.
    Rp,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// On or off, as di1 to di4.
    Digital,
    /// A voltage, as av1 to av4.
    Volts,
    /// A current, as ai1 to ai4.
    Milliamps,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Terminal {
    Do1 = 1,
    Do2,
    Do3,
    Do4,
    Do5,
    Do6,
    Ao1,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Subscribe {
    /// This machine's address or name, as the board reaches it.
    pub host: String,
    /// The port on which the `callbacks` grant listens.
    #[schemars(range(min = 1))]
    pub port: u16,
    /// How long a change must last before the board calls.
    #[serde(default)]
    pub stable: Interval,
    /// The smallest analog change that it calls for, in volts or milliamps.
    #[serde(default = "a_tenth")]
    #[schemars(range(min = 0.01, max = 30))]
    pub threshold: f64,
    /// The longest time between polls while the board does not call.
    #[serde(default = "a_second")]
    pub poll: Interval,
}

fn a_tenth() -> f64 {
    0.1
}

fn a_second() -> Interval {
    Interval(Duration::from_secs(1))
}

impl Board {
    fn relays(self) -> usize {
        if self == Self::Uno { 6 } else { 4 }
    }

    /// In volts and in milliamps.
    pub fn full_scale(self) -> (f64, f64) {
        if self == Self::Uno { (10.0, 20.0) } else { (30.0, 25.0) }
    }
}

impl Config {
    /// The numbers of the relays to drive, in order.
    pub fn relays(&self) -> impl Iterator<Item = usize> {
        (1..=self.board.relays()).filter(|&number| self.drives(number))
    }

    pub fn has_ao1(&self) -> bool {
        self.drives(Terminal::Ao1 as usize)
    }

    fn drives(&self, terminal: usize) -> bool {
        self.outputs.as_ref().is_none_or(|list| list.iter().any(|it| *it as usize == terminal))
    }

    pub fn validate(&self, problems: &mut Problems) {
        for (index, &terminal) in self.outputs.iter().flatten().enumerate() {
            if terminal != Terminal::Ao1 && terminal as usize > self.board.relays() {
                let message = "this board has four relays: remove it, or correct `board`";
                problems.add(format!("/outputs/{index}"), message);
            }
        }
        let Some(Subscribe { host, port, stable, threshold, poll }) = &self.subscribe else {
            return;
        };
        let is_host = (1..=HOST_CHARACTERS).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte));
        let checks = [
            ("host", is_host, "an IPv4 address, or a name of up to 31 characters"),
            ("port", *port != 0, "a port from 1 to 65535"),
            ("stable", stable.0 <= LONGEST_STABLE, "a time of at most 10s"),
            ("threshold", (0.01..=30.0).contains(threshold), "a number from 0.01 to 30"),
            ("poll", poll.0 <= crate::callbacks::RENEWAL, "a time of at most 30s"),
        ];
        for (key, _, wanted) in checks.iter().filter(|(_, holds, _)| !holds) {
            problems.add(format!("/subscribe/{key}"), format!("`{key}` must be {wanted}"));
        }
    }
}
