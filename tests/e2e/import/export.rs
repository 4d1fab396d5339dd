//! `dinrail export`

use std::collections::BTreeSet;

use serde_json::Value;

use super::{POINTS, checked, imported};
use crate::support::{Rig, assert_contains};

const SITE: &str = r#"
[provider.io]
plugin = "modbus"
safe = { pump = true, speed = 12.5, limit = "hold", valve = false }

[provider.io.config]
max-gap = 0
points = [
  { name = "Reserved", at = "H0x10", label = "=1+1; \"quoted\", and\non two lines " },
  { name = "-flow", at = "i0", type = "f32", order = "dcba", scale = 1.125, offset = -1e-7, unit = "0.1 m³/h" },
  { name = "level", at = "i2", raw = [6400, 32000], min = 0, max = 1000, valid = [-2.5, 1005], unit = "-" },
  { name = "tripped", at = "i3", bit = 0, period = "1m", label = "n/a" },
  { name = "mode", at = "i3", type = "i16", bits = [4, 7], no-value = [], scale = 10 },
  { name = "hour", at = "i4", type = "u8", byte = "high" },
  { name = "energy", at = "i5", type = "u64", scale-factor = "i9", no-value = ["0xffffffffffffffff", 0] },
  { name = "pump", at = "c0", output = true },
  { name = "valve", at = "c1", output = true },
  { name = "speed", at = "h0", output = true, scale = 0.5 },
  { name = "limit", at = "h1", output = true },
]
strings = [{ name = "serial", at = "h100", registers = 8, order = "badc" }]

[provider.io.grant.link]
modbus = "tcp:127.0.0.1:1502"
read = ["h16", "h100-107", "i0-9"]
write = ["c0-1", "h0-1"]
safe = { h0 = 25, c1 = 0, c0 = 1, h1 = "hold" }
"#;

#[test]
fn a_round_trip_keeps_every_key_of_every_point() {
    let rig = Rig::new();
    let before = checked(rig.site(SITE));
    for flags in [&[][..], &["--decimal-comma", "--bom"]] {
        let said = rig.dinrail(&[&["export", "site.toml", "io"], flags].concat()).exits(0);
        assert_eq!(said.stderr, "not in the table: --config 'max-gap=0'\n");
        assert_contains(
            &said.stdout,
            &["'=1+1", if flags.is_empty() { ",1.125," } else { ";1,125;" }],
        );
        let after = imported(POINTS, said.stdout, "--config max-gap=0");
        for part in ["config", "safe", "channels", "grants"] {
            assert_eq!(after[part], before[part]);
        }
    }

    // A key that the provider gains needs a column, and a place in this test.
    let schema = rig.dinrail(&["plugin", "inspect", "modbus", "--json"]).exits(0).json();
    let keys = |it: &Value| Vec::from_iter(it.as_object().unwrap().keys().cloned());
    let used = before["config"]["points"].as_array().unwrap().iter().flat_map(keys);
    let known = keys(&schema["config_schema"]["properties"]["points"]["items"]["properties"]);
    assert_eq!(BTreeSet::from_iter(used), BTreeSet::from_iter(known));
}

#[test]
fn only_a_provider_with_points_is_exported() {
    let rig = Rig::new();
    rig.site("[provider.bench]\nplugin = \"virtual\"");
    for (name, cause) in [("bench", "has no Modbus points"), ("bnch", "did you mean \"bench\"?")] {
        assert_contains(&rig.dinrail(&["export", "site.toml", name]).exits(2).stderr, &[cause]);
    }
}
