//! The configuration. Whatever can change the mainboard is requested only if it is named here.

use std::time::Duration;

use dinrail_sdk::config::Interval;
use dinrail_sdk::{Error, Problems, Request, Result, json};
use nexus_api::{Address, Grant, Post};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::commands::Command;

/// The mainboard of a NOREYA NEXUS.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// The mainboard's slot.
    pub slot: u8,
    /// Refuse a host with another machine id.
    pub machine_id: Option<String>,
    /// Adds the output `buzzer`, which plays this sound: 1 to 4.
    pub buzzer: Option<u8>,
    /// Adds the output `watchdog`, with this timeout: 1 s to 10 min.
    pub watchdog: Option<Interval>,
    /// The commands that may change the mainboard.
    pub commands: Vec<Command>,
}

impl Config {
    pub fn address(&self) -> Address {
        Address { service: "bmc", slot: Some(self.slot), machine_id: self.machine_id.clone() }
    }

    pub fn validate(&self, problems: &mut Problems) {
        self.address().validate(problems);
        if self.buzzer.is_some_and(|sound| !(1..=4).contains(&sound)) {
            problems.add("/buzzer", "give a sound from 1 to 4");
        }
        if let Some(Err(error)) = self.watchdog.map(|timeout| milliseconds(timeout, 1, 600)) {
            problems.add("/watchdog", error.to_string());
        }
    }

    pub fn requests(&self) -> Vec<Request> {
        let mut grant = Grant::new(&self.address());
        for route in ["voltage", "temperature", "watchdog", "usbhub"] {
            grant.allow("GET", route);
        }
        grant.always("GET", "usbhub/devices");
        if self.watchdog.is_some() {
            grant.allow("GET", "watchdog/alive");
            grant.safe(arm(0));
        }
        if let Some(sound) = self.buzzer {
            grant.safe(silence(sound));
        }
        self.commands.iter().for_each(|command| command.request(&mut grant));
        grant.request("Reads the mainboard, and works the configured outputs and commands")
    }
}

/// A time that must lie between two numbers of seconds.
pub fn milliseconds(Interval(time): Interval, least: u64, most: u64) -> Result<u64> {
    match (Duration::from_secs(least)..=Duration::from_secs(most)).contains(&time) {
        true => Ok(time.as_millis() as u64),
        false => Err(Error::invalid(format!("give a timeout from \"{least}s\" to \"{most}s\""))),
    }
}

/// Sets the watchdog's timeout. Zero turns it off.
pub fn arm(milliseconds: u64) -> Post {
    ("watchdog", json!({ "timeout": milliseconds }))
}

pub fn play(sound: u8, time: Duration) -> Post {
    ("buzzer", json!({ "mode": sound + 1, "duration": time.as_millis() as u64 }))
}

/// No request stops a sound, so the shortest one takes its place.
pub fn silence(sound: u8) -> Post {
    play(sound, Duration::from_millis(1))
}
