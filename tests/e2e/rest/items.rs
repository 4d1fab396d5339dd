//! Items, their actions, and simulated devices.

use serde_json::{Value, json};

use super::{PLANT, plant};
use crate::support::api::{Client, LISTEN};
use crate::support::{Rig, Running, wait_until};

#[test]
fn an_item_is_defined_operated_and_switched_off() {
    let (rig, _host, admin) = plant("");
    let define = |id: &str, table: Value| {
        admin.call("PATCH", "site", json!({ "path": ["item", id], "value": table })).is(200)
    };
    define("unit:hall/a/lamp", json!({ "channel": "io.relay" }));
    define("sensor:hall/note", json!({ "maintenance-duration": "1h" }));
    let light = || {
        let action = json!({ "item": "unit:hall/a/lamp", "status": 1, "wait": "1m" });
        admin.post("actions", action).is(200)
    };

    let action = light();
    assert_eq!(action["status"], "completed");
    rig.wait_for_file("relay", "1");
    assert_eq!(admin.get(&format!("actions/{}", action["id"].as_str().unwrap())), action);
    assert_eq!(admin.get("actions"), json!([action]));
    assert_eq!(admin.get("items/unit%3Ahall%2Fa%2Flamp")["status"], 1);
    admin.put("channels/io.relay", json!({ "value": false })).fails(409, "unit:hall/a/lamp");
    admin.call("PATCH", "items/unit:hall/a/lamp", json!({ "actions_enabled": false })).is(204);
    assert_eq!(light()["status"], "refused");

    admin.put("items/sensor:hall/note", json!({ "status": 1, "value": "wet" })).is(204);
    admin.call("PATCH", "items/sensor:hall/note", json!({ "maintenance": true })).is(204);
    let note = admin.get("items/sensor:hall/note");
    assert_eq!((&note["value"], &note["maintenance"]), (&json!("wet"), &json!(true)));
}

#[test]
fn a_queue_is_cleared_and_a_running_action_terminated() {
    let (rig, _host, admin) = plant(
        r#"[item."unit:hall/blind"]
        channel = "io.relay"
        direction = "bench.do0"
        steps = ["10m"]"#,
    );
    let act = |status: i32| {
        let action = admin.post("actions", json!({ "item": "unit:hall/blind", "status": status }));
        format!("actions/{}", action.is(200)["id"].as_str().unwrap())
    };
    let (running, queued) = (act(1), act(0));
    rig.wait_for_file("relay", "1");
    admin.delete("actions?item=unit:hall/blind").is(204);
    admin.delete(&running).is(204);
    rig.wait_for_file("relay", "0");
    wait_until("the action to end", || admin.get(&running)["status"] == "terminated");
    assert_eq!(admin.get(&queued)["status"], "canceled");
}

#[test]
fn a_simulated_device_shows_its_outputs_and_can_be_unplugged() {
    let rig = Rig::new();
    rig.site(&format!("{LISTEN}{PLANT}"));
    let mut host = Running::spawn(rig.command(&["run", "site.toml", "--json", "--simulate"]));
    host.wait_for_state("io", "running");
    let admin = Client::new(&host.api_url(), &rig.key("admin", dinrail_control::Role::Admin, &[]));

    admin.put("channels/io.relay", json!({ "value": true })).is(204);
    wait_until("the simulated file to change", || {
        let points = admin.get("simulation");
        points
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["name"] == "io.files.relay" && it["value"] == "1")
    });
    admin.put("simulation/io.files.relay", json!({ "value": "0" })).fails(400, "is an output");
    admin.put("simulation/io.files.present", json!({ "value": false })).is(204);
    admin.put("scan", json!({ "mode": "stop" })).is(204);
    wait_until("the failed safe write to show", || {
        admin.get("providers/io")["not_safe"]["files"].is_string()
    });
}
