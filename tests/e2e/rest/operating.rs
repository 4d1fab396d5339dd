//! Channels, items, the scan and providers, as an operator uses them.

use serde_json::{Value, json};

use super::plant;
use crate::support::{assert_contains, wait_until};

#[test]
fn a_write_reaches_the_device_until_its_lease_ends() {
    let (rig, _host, admin) = plant("");
    admin.put("channels/io.relay", json!({ "value": true })).is(204);
    rig.wait_for_file("relay", "1");
    wait_until("the value to show", || admin.get("channels/io.relay")["value"] == true);
    admin.put("channels/io.relay", json!({ "value": true, "lease": "50ms" })).is(204);
    rig.wait_for_file("relay", "0");

    let last = &admin.get("audit?count=1")[0];
    assert_eq!(
        [&last["who"], &last["from"], &last["what"]],
        ["admin", "127.0.0.1", "write io.relay = on for 50ms"]
    );
}

#[test]
fn each_refusal_has_its_status_and_names_the_fix() {
    let (_rig, _host, admin) = plant("");
    let on = || json!({ "value": true });
    admin.put("channels/bench.do1", on()).fails(409, "already has a writer");
    admin.put("channels/bench.di0", on()).fails(400, "is an input");
    admin.put("channels/bench.ao0", on()).fails(400, "takes");
    admin.put("channels/io.rely", on()).fails(404, "did you mean");
    admin.put("channels/io.relay", json!({ "value": "on" })).fails(400, "true, false or a number");
    admin
        .put("channels/io.relay", json!({ "value": true, "lease": 5 }))
        .fails(400, "such as \"5s\"");
    admin.put("channels/io.relay", json!({ "value": true, "leas": "5s" })).fails(400, "`lease`");
    admin.exchange("PUT", "channels/io.relay", &[], b"{").fails(400, "line 1");
    admin.post("channels/io.relay", on()).fails(405, "Allow");
    let get = |path| admin.call("GET", path, Value::Null);
    get("channels/%ff").fails(400, "UTF-8");
    get("channels?forced=maybe").fails(400, "forced");
    get("items/pump").fails(400, "unit:GROUP/NAME");
    get("events?only=chanel").fails(400, "did you mean \"channel\"");
    get("simulation").fails(409, "--simulate");
    get("nothing").fails(404, "openapi.json");
}

#[test]
fn a_force_overrides_a_link_but_not_a_stop() {
    let (rig, mut host, admin) = plant("");
    admin.put("channels/bench.do1/force", json!({ "value": true, "expiry": "1h" })).is(204);
    admin.put("channels/io.relay/force", json!({ "value": true })).is(204);
    host.wait_for_value("bench.di1", true);
    rig.wait_for_file("relay", "1");
    let forced = admin.get("channels?forced=true&provider=bench");
    assert_eq!(forced.as_array().unwrap().len(), 1);
    assert!(forced[0]["force"]["remaining_ms"].as_u64().unwrap() > 3_000_000);

    admin.put("scan", json!({ "mode": "stop" })).is(204);
    rig.wait_for_file("relay", "0");
    admin.put("channels/bench.do0", json!({ "value": true })).fails(409, "in stop");
    let scan = admin.get("scan");
    assert_eq!((&scan["mode"], &scan["period_us"]), (&json!("stop"), &json!(10_000)));
    assert!(scan["late_histogram"][0][1].as_u64().unwrap() > 0);

    admin.delete("channels/bench.do1/force").is(204);
    admin.delete("channels/io.relay/force").is(204);
    assert_eq!(admin.get("channels?forced=true"), json!([]));
    admin.put("scan", json!({ "mode": "run" })).is(204);
    assert_eq!(admin.get("scan")["mode"], "run");
}

#[test]
fn a_provider_shows_its_grants_restarts_and_runs_commands() {
    let (rig, _host, admin) = plant("");
    let io = admin.get("providers/io");
    assert_eq!((&io["state"], &io["budget_us"]), (&json!("running"), &json!(1_000_000)));
    assert_eq!(io["grants"]["files"]["write"], json!(["relay"]));
    assert_contains(
        &admin.post("providers/io/commands/help", json!({})).is(200).to_string(),
        &["help"],
    );

    admin.put("channels/io.relay", json!({ "value": true })).is(204);
    rig.wait_for_file("relay", "1");
    admin.post("providers/io/restart", json!({})).is(204);
    rig.wait_for_file("relay", "0");
    admin.post("providers/oi/restart", json!({})).is(404);
}
