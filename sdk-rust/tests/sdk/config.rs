use std::collections::BTreeMap;

use dinrail_sdk::config::{Integer, Interval};
use dinrail_sdk::{Inputs, Layout, Problems, Provider, Result, Value, json, testing};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// None of these types asks serde to refuse unknown keys.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
struct Config {
    /// Where the chip is.
    address: Integer<u8>,
    settle_time: Interval,
    comment: Option<String>,
    probes: Vec<Probe>,
    by_name: BTreeMap<String, Option<Probe>>,
    anything: Value,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Probe {
    name: String,
    #[serde(flatten)]
    sensor: Option<Sensor>,
    #[serde(default)]
    spares: Vec<Probe>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "kebab-case")]
enum Sensor {
    Rtd { wires: u8 },
    Thermocouple { alloy: char },
}

struct Card;

impl Provider for Card {
    const ID: &str = "card";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        for (index, probe) in config.probes.iter().enumerate() {
            problems.check_name(format!("/probes/{index}/name"), &probe.name);
        }
    }

    fn initialize(_: Config, _: &mut Layout) -> Result<Self> {
        Ok(Self)
    }

    fn read_inputs(&mut self, _: &mut Inputs) -> Result<()> {
        Ok(())
    }
}

fn problems(config: Value) -> Vec<String> {
    testing::problems::<Card>(config)
        .into_iter()
        .map(|(path, message)| format!("{path}: {message}"))
        .collect()
}

#[test]
fn defaults_hold_no_null_and_pass() {
    let defaults = testing::default_config::<Card>();
    assert_eq!(defaults, json!({ "address": 0, "settle-time": "0s", "probes": [], "by-name": {} }));
    assert_eq!(problems(defaults), [""; 0]);
}

#[test]
fn the_schema_carries_doc_comments() {
    assert_eq!(
        testing::config_schema::<Card>()["properties"]["address"]["description"],
        "Where the chip is."
    );
}

#[test]
fn keys_of_maps_enums_and_free_values_pass() {
    let config = json!({
        "address": "0x48",
        "settle-time": "1m 30s",
        "probes": [{ "name": "a", "kind": "rtd", "wires": 3, "spares": [{ "name": "b" }] }],
        "by-name": { "x": { "name": "c", "kind": "thermocouple", "alloy": "K" } },
        "anything": { "at": { "all": 1 } },
    });
    assert_eq!(problems(config), [""; 0]);
}

#[test]
fn every_unknown_key_is_refused_with_the_nearest_known() {
    let config = json!({
        "by-name": { "a/b": { "nmae": "c" } },
        "probes": [{ "name": "a", "spares": [{ "name": "b", "wire": 2 }] }],
        "settle_time": "1s",
        "zzz": 1,
    });
    let expected = [
        "/by-name/a~1b/nmae: unknown key `nmae`; did you mean `name`?",
        "/probes/0/spares/0/wire: unknown key `wire`; did you mean `wires`?",
        "/settle_time: unknown key `settle_time`; did you mean `settle-time`?",
        "/zzz: unknown key `zzz`; the keys here are `address`, `anything`, `by-name`, `comment`, `probes`, `settle-time`",
    ];
    assert_eq!(problems(config), expected);
}

#[test]
fn a_wrong_value_is_named_by_its_path() {
    for (config, expected) in [
        (json!({ "address": "0x100" }), "/address: \"0x100\" is too large"),
        (
            json!({ "address": -1 }),
            "/address: -1 is not a whole number from 0 up: write it as 17 or \"0x11\"",
        ),
        (
            json!({ "settle-time": 20 }),
            "/settle-time: 20 is not a time: write it with a unit, as in \"20ms\"",
        ),
        (json!({ "probes": [{ "name": "a" }, {}] }), "/probes/1: missing field `name`"),
        (json!({ "comment": { "a": 1 } }), "/comment: invalid type: map, expected a string"),
        (json!([]), ": expected a table of keys and values"),
    ] {
        assert_eq!(problems(config), [expected]);
    }
}

#[test]
fn names_must_be_plain_and_unique() {
    let names = ["a", "a", "a.b", "", &"x".repeat(65), &"x".repeat(64)];
    let found =
        testing::problems::<Card>(json!({ "probes": names.map(|name| json!({ "name": name })) }));
    let paths: Vec<_> = found.iter().map(|(path, _)| path).collect();
    assert_eq!(paths, ["/probes/1/name", "/probes/2/name", "/probes/3/name", "/probes/4/name"]);
}
