//! The configuration. By default the provider only reads.

use dinrail_sdk::{Request, json};
use nexus_api::{Address, Grant, Post};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::readings;

/// The power module of a NOREYA NEXUS.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// The module's slot.
    pub slot: u8,
    /// Refuse a host with another machine id.
    pub machine_id: Option<String>,
    /// Adds the outputs `fan-force` and `fan`.
    pub fan: bool,
    /// Turns on the measurement of the fan's speed, and adds the input `fan-rpm`.
    pub rpm: bool,
    /// The commands that may change the module.
    pub commands: Vec<Command>,
}

impl Default for Config {
    fn default() -> Self {
        Self { slot: 1, machine_id: None, fan: false, rpm: false, commands: Vec::new() }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Command {
    Reset,
    Limits,
}

impl Config {
    pub fn address(&self) -> Address {
        Address { service: "power", slot: Some(self.slot), machine_id: self.machine_id.clone() }
    }

    pub fn requests(&self) -> Vec<Request> {
        let mut grant = Grant::new(&self.address());
        readings::ROUTES.iter().for_each(|(route, _)| grant.allow("GET", route));
        grant.allow("GET", "fan");
        if self.fan {
            grant.safe(force_fan(None));
        }
        if self.rpm {
            grant.allow("GET", "fan/rpm");
            grant.always_exactly(measure_rpm());
        }
        for command in &self.commands {
            grant.always("POST", if *command == Command::Reset { "reset" } else { "limits" });
        }
        grant.request("Reads the power module, and works the configured outputs and commands")
    }
}

/// `None` leaves the fan to the firmware.
pub fn force_fan(percent: Option<u64>) -> Post {
    match percent {
        Some(percent) => ("fan", json!({ "fan_forced": true, "fan_mode": percent })),
        None => ("fan", json!({ "fan_forced": false })),
    }
}

pub fn measure_rpm() -> Post {
    ("fan/rpm", json!({ "measurement_enabled": true }))
}
