//! Requests that are too deep, too long or too large. Each refusal names its limit, and the scan goes on.

use std::fs;

use serde_json::{Value, json};

use super::plant;

fn nested(depth: usize) -> Value {
    (0..depth).fold(json!(1), |inner, _| json!({ "a": inner }))
}

#[test]
fn a_change_beyond_a_limit_is_refused_and_costs_no_scan_process() {
    let (rig, host, admin) = plant("");
    admin.put("channels/io.relay", json!({ "value": true })).is(204);
    let before = fs::read(rig.path("site.toml")).unwrap();
    let config = |keys: usize| [&["provider", "bench", "config"][..], &vec!["a"; keys]].concat();
    let providers = (0..257).map(|number| (format!("p{number}"), json!({ "plugin": "none" })));
    let long_key = "k".repeat(400);
    for (path, value, limit) in [
        (config(16_000), json!(1), "64 levels"),
        (config(20_000), json!(1), "16384 entries"),
        (config(62), json!(null), "64 levels"),
        (config(30), nested(32), "64 levels"),
        (config(0), nested(100), "64 levels"),
        (config(1), json!(vec![0; 16_385]), "16384 entries"),
        (config(1), json!(vec![[0; 20]; 12_000]), "200000 values"),
        (config(0), json!({ "k".repeat(513): 1 }), "512 bytes"),
        (vec!["item", &long_key], json!({ &long_key: 1 }), "512 bytes"),
        // Each value would hold a copy of the key while the site is read.
        (vec!["item", &long_key], json!(vec![[0; 10]; 10_000]), "200000 values"),
        (vec!["provider"], providers.collect(), "256 providers"),
    ] {
        admin.call("PATCH", "site", json!({ "path": path, "value": value })).fails(400, limit);
    }
    // At the limit it gets as far as the plugin, which has no such key.
    admin.call("PATCH", "site", json!({ "path": config(30), "value": nested(31) })).is(422);

    assert_eq!(fs::read(rig.path("site.toml")).unwrap(), before);
    rig.wait_for_file("relay", "1");
    assert_eq!(host.terminate().exits(0).events("started").len(), 1);
}

#[test]
fn changes_cannot_grow_the_site_file_until_it_no_longer_loads() {
    let (_rig, _host, admin) = plant("api.max-body = '16MiB'");
    let item = json!({ "description": "d".repeat(8 << 20) });
    let change = json!({ "path": ["item", "sensor:a/b"], "value": item });
    admin.call("PATCH", "site", change).fails(400, "at most 8388608 bytes");
}

#[test]
fn other_bodies_queries_and_durations_have_limits_too() {
    let (rig, _host, admin) = plant("");
    admin.post("providers/bench/commands/help", nested(65)).fails(400, "64 levels");
    admin.put("providers/bench/config", json!({ "config": nested(62) })).fails(400, "64 levels");
    let pattern = format!("items?pattern={}", "a".repeat(513));
    admin.call("GET", &pattern, Value::Null).fails(400, "512 bytes");

    let longest = format!("{}s", u64::MAX);
    let write =
        |lease: &str| admin.put("channels/io.relay", json!({ "value": true, "lease": lease }));
    write(&format!("{longest} 1000000000ns")).fails(400, "not a duration");
    write(&longest).is(204);
    rig.wait_for_file("relay", "1");
    admin.put("channels/io.relay/force", json!({ "value": false, "expiry": longest })).is(204);
    rig.wait_for_file("relay", "0");
    let action = json!({ "item": "unit:bench/do0", "status": 1, "wait": longest });
    admin.post("actions", action).fails(400, "at most 1m");
}
