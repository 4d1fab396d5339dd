//! Device templates: whole or not at all, and within the key's rights.

use std::fs;

use serde_json::{Value, json};

use super::Plant;
use super::client::{Route, assert_has, column};
use crate::support::plugins::repository;
use crate::support::{Rig, assert_contains};

fn start(route: Route) -> Plant {
    let rig = Rig::new();
    fs::create_dir(rig.path("templates")).unwrap();
    for name in ["templates/skid.yml", "templates/probes.json"] {
        fs::copy(repository("tests/fixtures/format-1").join(name), rig.path(name)).unwrap();
    }
    rig.write("templates/broken.yaml", "units: [{{ oops").write("templates/notes.txt", "");
    rig.write("templates/legacy.yml", "sensors: [{id: a}]\ncvars: {SPEED: 1}");
    Plant::on(rig, route, "template-dir = 'templates'", "")
}

fn skid(variables: impl Into<Value>) -> Value {
    json!({ "t": "skid", "c": variables.into() })
}

pub fn scenario(route: Route) -> Plant {
    let plant = start(route);
    let uc = &plant.uc;
    let fitter = plant
        .key("fitter", "--role operator --devices --group skid#,unit:bench/do1,unit:bench/do2");
    let members = |group: &str| column(&uc.call("list", json!({ "g": group })), "id");

    let listed = fitter.call("list_device_tpl", json!({}));
    assert_eq!(column(&listed, "name"), json!(["broken", "legacy", "probes", "skid"]));
    assert_eq!(column(&listed, "type"), json!(["YAML", "YAML", "JSON", "YAML"]));

    fitter.done("deploy_device", skid("N=07,PORT=1"));
    fitter.drive("skid07/pump", "pumping");
    plant.wait_for_channel("bench.di1", true);
    assert_eq!(uc.props("skid07/level")["expires"], 600);
    uc.done("deploy_device", json!({ "t": "probes", "c": { "COUNT": 3 }, "save": true }));
    assert_eq!(members("probes"), json!(["t0", "t1", "t2"]));

    uc.call("create_sensor", json!({ "i": "skid9/level" }));
    let before = plant.site_file();
    for (method, params, code, words) in [
        ("deploy_device", skid("N=9,PORT=2"), 12, "skid9/level already"),
        ("deploy_device", skid("N=8,PORT=1"), 11, "one writer"),
        ("deploy_device", skid("N=8,PORT=3"), 2, "would write bench.do3"),
        ("deploy_device", skid("PORT=2"), 10, "undefined"),
        (
            "deploy_device",
            json!({ "t": "probes", "c": "COUNT=1" }),
            2,
            "may not write sensor:probes/t0",
        ),
        ("deploy_device", json!({ "t": "broken" }), 10, "syntax error"),
        ("deploy_device", json!({ "t": "legacy" }), 14, "cvars"),
        ("deploy_device", json!({ "t": "../site" }), 1, "no device template"),
        ("update_device", skid("N=9,PORT=2"), 1, "no item unit:skid9/pump"),
        ("update_device", skid("N=07,PORT=0,EXPIRES=1"), 2, "would write bench.do0"),
        ("undeploy_device", json!({ "t": "probes", "c": "COUNT=3" }), 2, "may not write"),
        ("undeploy_device", skid("PORT=1"), 11, "(unset)"),
    ] {
        fitter.fails(method, params, code, words);
    }
    assert_eq!(plant.site_file(), before);
    assert_eq!([members("skid8"), members("skid9")], [json!([]), json!(["level"])]);

    fitter.done("update_device", skid(json!({ "N": "07", "PORT": "do2", "EXPIRES": 900 })));
    assert_has(&uc.props("skid07/pump"), json!({ "action_driver_config": { "port": "do2" } }));
    assert_eq!(uc.props("skid07/level")["expires"], 900);
    plant.wait_for_channel("bench.di1", false);

    fitter.done("undeploy_device", skid("N=07"));
    fitter.done("undeploy_device", skid("N=9,PORT=2"));
    assert_eq!(members("skid#"), json!([]));
    plant
}

#[test]
fn rest_and_the_shell_deploy_too_and_a_reload_finds_new_templates() {
    let plant = start(Route::Rpc);
    let Plant { rest, rig, .. } = &plant;
    assert_eq!(rest.get("devices")[2], json!({ "name": "probes", "notation": "json" }));
    let order = json!({ "action": "deploy", "variables": { "COUNT": 2 } });
    let added = rest.post("devices/probes", order.clone()).is(200);
    assert_eq!(added, json!(["sensor:probes/t0", "sensor:probes/t1"]));
    rest.post("devices/probes", order).fails(409, "already");
    let removed = rig.dinrail(&["device", "undeploy", "probes", "COUNT=9"]).exits(0).stdout;
    assert_eq!(removed, "removed sensor:probes/t0\nremoved sensor:probes/t1\n");

    rig.write("templates/new.yml", "units: [{id: 1}]").dinrail(&["reload"]).exits(0);
    assert_contains(&rig.dinrail(&["device", "list"]).exits(0).stdout, &["legacy\nnew\n"]);
    let added = rig.dinrail(&["device", "deploy", "new", "--json"]).exits(0).json();
    assert_eq!(added, json!(["unit:nogroup/1"]));
    assert_eq!(plant.uc.state("1")["action_enabled"], false);
    rig.dinrail(&["key", "add", "idle", "--role", "viewer", "--devices"]).exits(2);
}

#[test]
fn the_frozen_site_file_is_still_understood() {
    let site = repository("tests/fixtures/format-1/uc-api.toml");
    let checked = Rig::new().dinrail(&["check", site.to_str().unwrap()]).exits(0).stdout;
    assert_contains(
        &checked,
        &["with the UC API", "template-dir: probes, skid", "modbus-port line: rtu:"],
    );
}
