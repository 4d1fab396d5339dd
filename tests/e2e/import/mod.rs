//! `dinrail add --points` and `--dbc`, and `dinrail export`.

mod dbc;
mod export;
mod outputs;
mod table;

use std::fs;

use serde_json::Value;

use crate::support::{Finished, Rig, assert_contains};

const METER: &str = include_str!("maps/meter.csv");
/// Nothing connects to it: adding a provider opens no device.
const POINTS: &str = "modbus io --points map --yes --set link.modbus=tcp:127.0.0.1:1502";
const DBC: &str = "can io --dbc map --yes --set bus.can=vcan9";

/// Adds the provider `io` to a new site, with arguments that hold no spaces.
fn import(how: &str, map: impl AsRef<[u8]>, flags: &str) -> (Rig, Finished) {
    let rig = Rig::new();
    let arguments = format!("add site.toml {how} {flags}");
    let finished =
        rig.site("").write("map", map).dinrail(&Vec::from_iter(arguments.split_whitespace()));
    (rig, finished)
}

/// What `check`, which must have no warning, says of the imported provider.
#[track_caller]
fn checked(rig: &Rig) -> Value {
    let said = rig.dinrail(&["check", "site.toml", "--json"]).exits(0);
    assert_eq!(said.stderr, "");
    said.json()["providers"][0].take()
}

#[track_caller]
fn imported(how: &str, map: impl AsRef<[u8]>, flags: &str) -> Value {
    let (rig, finished) = import(how, map, flags);
    finished.exits(0);
    checked(&rig)
}

#[track_caller]
fn is_refused(how: &str, map: impl AsRef<[u8]>, flags: &str, parts: &[&str]) {
    let (rig, finished) = import(how, map, flags);
    assert_contains(&finished.exits(2).stderr, parts);
    let after = fs::read(rig.path("site.toml")).unwrap();
    assert_eq!(after, fs::read(rig.site("").path("site.toml")).unwrap());
}
