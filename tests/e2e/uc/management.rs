//! Creating, configuring, copying and destroying items.

use serde_json::json;

use super::Plant;
use super::client::{Route, assert_has, column};
use crate::support::assert_contains;

pub fn scenario(route: Route) -> Plant {
    let plant = Plant::start(route, "", "# By the door.\n[item.'sensor:old/one'.valid]\nmin = 1");
    create(&plant);
    configure(&plant);
    copy_and_destroy(&plant);
    plant
}

const PUMP: &str = "unit:skid/a.pump";

fn create(plant: &Plant) {
    let uc = &plant.uc;
    let unit = uc.call("create_unit", json!({ "i": "a.pump", "g": "skid", "save": true }));
    assert_has(&unit, json!({ "oid": PUMP, "status": 0, "nstatus": 0, "action_enabled": false }));
    assert_eq!(uc.call("action", json!({ "i": PUMP, "s": 1 }))["status"], "refused");
    let sensor = uc.call("create_sensor", json!({ "i": "skid/a.heat" }));
    assert_has(&sensor, json!({ "oid": "sensor:skid/a.heat", "status": 0, "value": "" }));
    assert_eq!(uc.call("create", json!({ "i": "sensor:skid/b.flow" }))["full_id"], "skid/b.flow");
    assert_eq!(uc.call("create_sensor", json!({ "i": "lone" }))["oid"], uc.state("lone")["oid"]);
    assert_contains(&plant.site_file(), &["[item.\"unit:skid/a.pump\"]", "sensor:nogroup/lone"]);

    uc.fails("create_unit", json!({ "i": "skid/a.heat" }), 12, "already");
    uc.fails("create", json!({ "i": "unit:bench/do0" }), 12, "already");
    uc.fails("create_sensor", json!({ "i": "a b" }), 11, "not an item's id");
    uc.fails("create_mu", json!({ "i": "mu:skid/all" }), 14, "no multi-updates");
    uc.fails("create", json!({ "i": "mu:skid/all" }), 14, "no multi-updates");

    let heat = json!({
        "oid": "sensor:skid/a.heat", "type": "sensor", "group": "skid", "id": "a.heat",
        "full_id": "skid/a.heat", "description": "",
    });
    assert_eq!(uc.call("list", json!({ "g": "skid" }))[0], heat);
    assert_eq!(column(&uc.call("list", json!({ "g": "skid", "p": "U" })), "oid"), json!([PUMP]));
}

fn configure(plant: &Plant) {
    let uc = &plant.uc;
    let fresh = json!({
        "action_enabled": false, "action_queue": 0, "action_allow_termination": false, "auto_off": 0,
        "action_exec": null, "action_driver_config": null, "status_labels": { "0": "OFF", "1": "ON" },
        "update_state_after_action": true, "expires": 0, "virtual": false, "snmp_trap": null,
    });
    assert_has(&uc.props(PUMP), fresh);

    uc.done("set_prop", json!({ "i": PUMP, "p": "action_enabled", "v": "yes", "save": 1 }));
    let props = json!({
        "description": "Feed", "location": "Hall", "action_queue": 2, "action_timeout": 600.5,
        "auto_off": 3600, "action_always_exec": true, "status_labels": { "0": "idle", "1": "feed" },
        "update_if_action": true, "action_exec": "|bench.default", "action_driver_config": { "port": "do3" },
    });
    uc.set(PUMP, props.clone());
    assert_has(&uc.props(PUMP), props.clone());
    assert_contains(&plant.site_file(), &["when-busy = \"replace\"", "auto-off = \"1h\""]);
    uc.drive(PUMP, "feed");
    plant.wait_for_channel("bench.di3", true);
    let config = uc.call("get_config", json!({ "i": PUMP }));
    assert_has(&config, props);
    assert_has(&config, json!({ "oid": PUMP, "action_enabled": true }));
    assert_eq!(config.get("expires"), None);

    let saved = plant.site_file();
    uc.set(PUMP, uc.props(PUMP));
    for (props, code, words) in [
        (json!({ "description": "lost", "action_exec": "pump.sh" }), 14, "runs no scripts"),
        (json!({ "description": "lost", "snmp_trap": { "set_down": 1 } }), 14, "SNMP"),
        (json!({ "description": "lost", "auto_of": 1 }), 11, "did you mean \"auto_off\""),
        (json!({ "action_enabled": false, "action_queue": 3 }), 11, "action_queue"),
        (json!({ "action_enabled": false, "action_driver_config": "port=do9" }), 11, "no channel"),
    ] {
        uc.fails("set_prop", json!({ "i": PUMP, "v": props }), code, words);
    }
    uc.done("save_config", json!({ "i": PUMP }));
    assert_eq!(plant.site_file(), saved);
    assert_has(&uc.state(PUMP), json!({ "status": 1, "action_enabled": true }));
    uc.fails("save_config", json!({ "i": "skid/none" }), 1, "no item");
    uc.fails(
        "set_prop",
        json!({ "i": "bench/do0", "p": "expires", "v": 1 }),
        13,
        "no [item] table",
    );

    uc.set(
        "skid/a.heat",
        json!({ "value_condition": "0<=x<50", "expires": "7200", "update_interval": 5 }),
    );
    uc.fails("update", json!({ "i": "skid/a.heat", "s": 1, "v": 50 }), 11, "not valid");
    let listed = uc.call("list", json!({ "g": "skid", "p": "S", "x": "expires,value_condition" }));
    let last =
        json!({ "oid": "sensor:skid/a.heat", "expires": 7200, "value_condition": "0<=x<50" });
    assert_eq!(listed[1], last);
    uc.done("set_prop", json!({ "i": "old/one", "p": "value_condition" }));
    assert_eq!(uc.props("old/one")["value_condition"], "");
}

fn copy_and_destroy(plant: &Plant) {
    let uc = &plant.uc;
    let members = |group: &str| column(&uc.call("list", json!({ "g": group })), "id");
    assert_eq!(uc.call("clone", json!({ "i": "skid/a.heat", "n": "c.heat" }))["group"], "skid");
    assert_eq!(uc.props("skid/c.heat"), uc.props("skid/a.heat"));
    let copy = uc.call("clone", json!({ "i": PUMP, "n": "unit:spare/pump" }));
    assert_has(&copy, json!({ "oid": "unit:spare/pump", "action_enabled": false }));
    assert_has(&uc.props("spare/pump"), json!({ "description": "Feed", "action_exec": null }));
    uc.fails("clone", json!({ "i": PUMP, "n": "pump", "g": "spare" }), 12, "already");
    let order = json!({ "from": "sensor:skid/a.heat", "to": "sensor:spare/heat" });
    assert_eq!(plant.rest.post("site/copies", order).is(200)["id"], "sensor:spare/heat");

    uc.done("clone_group", json!({ "g": "skid", "n": "twin", "p": "a.", "r": "z." }));
    assert_eq!(members("twin"), json!(["z.heat", "z.pump"]));
    uc.call("create_sensor", json!({ "i": "clash/c.heat" }));
    uc.fails("clone_group", json!({ "g": "skid", "n": "clash" }), 12, "clash/c.heat");
    assert_eq!(members("clash"), json!(["c.heat"]));
    uc.fails("clone_group", json!({ "g": "skid", "n": "x", "p": "a." }), 11, "both prefixes");

    uc.done("destroy", json!({ "i": PUMP }));
    uc.fails("state", json!({ "i": PUMP }), 1, "no item");
    plant.wait_for_channel("bench.di3", false);
    uc.done("destroy", json!({ "g": "twin" }));
    assert_eq!([members("twin"), members("spare")], [json!([]), json!(["heat", "pump"])]);
    uc.fails("destroy", json!({ "g": "twin" }), 1, "no such items");
    let file = plant.site_file();
    assert!(!file.contains("twin") && file.contains("old/one"), "{file}");
}
