//! Plugins as PHI modules, and providers as PHIs.

use std::fs;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::Plant;
use super::client::{JSON, Route, assert_has, column};
use crate::support::{self, Rig, assert_contains, guest};

/// Limits that no busy machine makes a provider reach, as part of a PHI's configuration.
pub const ROOMY: &str = "budget=1,timeout=60,stale_after=60";

pub fn scenario(route: Route) -> Plant {
    let plant = Plant::start(route, "name = 'plc1'\napi.allow-grant-changes = true", "");
    modules(&plant);
    load_and_unload(&plant);
    upload(&plant);
    discover(&plant);
    plant
}

fn row<'a>(list: &'a Value, field: &str, value: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|row| row[field] == value).unwrap()
}

fn modules(Plant { uc, rest, .. }: &Plant) {
    let (info, own) =
        (uc.call("modinfo_phi", json!({ "m": "virtual" })), rest.get("plugins/virtual"));
    let own = &own["plugin"];
    assert_has(&info, json!({ "mod": "virtual", "oid": null, "lpi_default": "basic", "api": 1 }));
    assert_has(
        &info,
        json!({ "version": own["version"], "author": own["author"], "description": own["summary"] }),
    );
    assert_eq!(*row(&uc.call("list_phi_mods", json!({})), "mod", "virtual"), info);
    uc.fails("modinfo_phi", json!({ "m": "vrtrelay" }), 1, "no PHI module");

    let help = uc.call("modhelp_phi", json!({ "m": "virtual", "c": "cfg" }));
    assert_has(
        row(&help, "name", "digital-outputs"),
        json!({ "type": "int", "required": false, "default": 8 }),
    );
    assert_eq!(row(&help, "name", "channels")["type"], "list");
    assert_ne!(row(&help, "name", "loop-back")["help"], "");
    assert_eq!(uc.call("modhelp_phi", json!({ "m": "virtual", "c": "get" })), json!([]));
}

fn load_and_unload(plant: &Plant) {
    let (uc, relays) = (&plant.uc, json!({ "i": "relays" }));
    let config = format!("digital_inputs=1,digital_outputs=2,{ROOMY}");
    let phi =
        uc.call("load_phi", json!({ "i": "relays", "m": "virtual", "c": config, "save": true }));
    let cfg = json!({ "digital-inputs": 1, "digital-outputs": 2 });
    assert_has(
        &phi,
        json!({ "id": "relays", "mod": "virtual", "oid": "phi:uc/plc1/relays", "cfg": cfg }),
    );
    let phi = uc.wait_for("get_phi", relays.clone(), json!({ "state": "running" }));
    assert_eq!(plant.rest.get("providers/relays")["budget_us"], 1_000_000);
    let listed = json!([{ "id": "bench", "mod": "virtual" }, { "id": "relays", "mod": "virtual" }]);
    assert_eq!(uc.call("list_phi", json!({})), listed);
    assert_eq!(uc.call("list_phi", json!({ "full": true }))[1], phi);
    let ports = uc.call("get_phi_ports", relays.clone());
    assert_eq!(column(&ports, "port"), json!(["di0", "do0", "do1"]));
    assert_has(&ports[2], json!({ "description": "digital output" }));
    uc.fails("load_phi", json!({ "i": "x", "m": "virtual", "c": "colour=red" }), 11, "colour");

    uc.done("set_phi_prop", json!({ "i": "relays", "p": "digital-outputs", "v": "3" }));
    uc.done("set_phi_prop", json!({ "i": "relays", "v": { "loop_back": "no", "update": 0.02 } }));
    assert_eq!(uc.call("get_phi_ports", relays.clone())[3]["port"], "do2");
    assert_contains(
        &plant.site_file(),
        &["loop-back = false", "period = \"20ms\"", "budget = \"1s\""],
    );

    assert_eq!(
        uc.call("test_phi", json!({ "i": "bench", "c": "self" })),
        json!({ "output": "OK" })
    );
    assert_has(
        &uc.call("test_phi", json!({ "m": "bench", "c": "get" })),
        json!({ "di0": 0, "warm": 20.0 }),
    );
    assert!(uc.call("test_phi", json!({ "i": "bench", "c": "help" }))["self"].is_string());
    let commands = uc.call("exec_phi", json!({ "i": "bench", "c": "help" }));
    assert_eq!(commands["commands"][1]["name"], "self-test");
    uc.fails("exec_phi", json!({ "i": "bench", "c": "update_firmware" }), 10, "no command");

    uc.call("create_unit", json!({ "i": "hall/fan" }));
    uc.done("assign_driver", json!({ "i": "hall/fan", "d": "relays.default", "c": "port=do2" }));
    uc.fails("unload_phi", relays.clone(), 13, "in use by unit:hall/fan");
    uc.done("destroy", json!({ "i": "hall/fan" }));
    uc.done("unload_phi", relays.clone());
    uc.fails("unload_phi", relays, 1, "no provider");
    assert!(!plant.site_file().contains("relays"));
}

fn encoded(name: &str) -> String {
    BASE64_STANDARD.encode(fs::read(guest(name)).unwrap())
}

fn upload(Plant { uc, rig, .. }: &Plant) {
    let upload =
        |name: &str, force: bool| json!({ "m": name, "c": encoded("healthy"), "force": force });
    uc.fails("put_phi_mod", json!({ "m": "mine", "c": "import os; pass" }), 11, "no Python");
    uc.fails("put_phi_mod", upload("other", false), 11, "its id is healthy");
    assert_eq!(rig.names_in("plugins"), [""; 0]);
    assert_eq!(uc.call("put_phi_mod", upload("healthy", false))["mod"], "healthy");
    uc.fails("put_phi_mod", upload("healthy", false), 12, "force");
    uc.call("put_phi_mod", upload("healthy", true));

    // It gets a grant only when the call approves that one.
    rig.set("trigger", "1").set("relay", "0");
    let mut config = json!({ "budget": 1, "timeout": 60, "stale-after": 60 });
    uc.fails(
        "load_phi",
        json!({ "i": "door", "m": "healthy", "c": config }),
        11,
        "the grant files",
    );
    config["grant"] = json!({ "files": false });
    uc.call("load_phi", json!({ "i": "door", "m": "healthy", "c": config }));
    uc.wait_for("get_phi", json!({ "i": "door" }), json!({ "state": "offline" }));
    uc.done("unload_phi", json!({ "i": "door" }));
    config["grant"] = json!({ "files": { "sysfs": "files" } });
    uc.call("load_phi", json!({ "i": "door", "m": "healthy", "c": config }));
    uc.wait_for("state", json!({ "i": "door/trigger" }), json!({ "value": "1" }));

    uc.fails("unlink_phi_mod", json!({ "m": "healthy" }), 13, "door uses healthy");
    uc.done("unload_phi", json!({ "i": "door" }));
    uc.done("unlink_phi_mod", json!({ "m": "healthy" }));
    assert_eq!(rig.names_in("plugins"), [""; 0]);
    uc.fails("unlink_phi_mod", json!({ "m": "healthy" }), 1, "no PHI module");
}

fn discover(Plant { uc, rig, rest, .. }: &Plant) {
    rig.kernel_file("sys/class/net/can7/type", "280")
        .kernel_file("sys/bus/w1/devices/28-000005e2fdc3/w1_slave", "");
    let columns = json!({ "!opt": "cols", "value": ["Kind", "Name"] });
    let bus = json!({ "!load": { "grant": { "bus": { "can": "can7" } } }, "Kind": "can", "Name": "can7" });
    assert_eq!(uc.call("phi_discover", json!({ "m": "can", "w": 1 })), json!([columns, bus]));
    let thermometers = uc.call("phi_discover", json!({ "m": "one-wire" }));
    assert_eq!(column(&thermometers, "Name"), json!([null, "28-000005e2fdc3"]));
    assert_eq!(uc.call("phi_discover", json!({ "m": "gpio" })), json!([columns]));
    uc.fails("phi_discover", json!({ "m": "virtual" }), 14, "no device");
    assert_eq!(column(&rest.get("site/discovery"), "kind"), json!(["can", "one-wire"]));
}

#[test]
fn an_upload_is_held_to_the_sites_trust_and_a_grant_to_its_consent() {
    let rig = Rig::new();
    let settings = format!("{}api.max-body = '2KiB'", rig.vendor("acme"));
    fs::copy(guest("healthy"), rig.path("healthy.wasm")).unwrap();
    rig.sign("healthy.wasm", "acme");
    let signature = fs::read_to_string(rig.path("healthy.wasm.minisig")).unwrap();
    let plant = Plant::on(rig, Route::Direct, &settings, "");
    let uc = &plant.uc;

    // Only a key in the header can be checked before so large a body is read.
    let upload = |signature: Option<&str>| {
        let body = json!({ "m": "healthy", "c": encoded("healthy"), "signature": signature });
        let headers = [("Content-Type", JSON), ("X-Auth-Key", &uc.key)];
        uc.send("POST", "/uc-api/put_phi_mod", &headers, body.to_string().as_bytes()).decoded()
    };
    assert_contains(upload(None)["_error"].as_str().unwrap(), &["sign"]);
    assert_eq!(plant.rig.names_in("plugins"), [""; 0]);
    assert_eq!(upload(Some(&signature))["mod"], "healthy");

    let config = json!({ "grant": { "files": { "sysfs": "files" } } });
    for (method, params) in [
        ("load_phi", json!({ "i": "door", "m": "healthy", "c": config })),
        ("create_modbus_port", json!({ "i": "line", "p": "rtu:files/line:9600:8:E:1" })),
        ("create_owfs_bus", json!({ "i": "wire", "n": plant.rest.url.strip_prefix("http://") })),
    ] {
        uc.fails(method, params, 2, "allow-grant-changes");
    }
}

#[test]
fn a_quarantine_outlasts_changes_to_other_things() {
    let (rig, settings) = (Rig::new(), format!("{}quarantine-after = 1", support::ROOMY));
    let table = rig.guest_table("suspect", "trap-in-read-inputs", &settings);
    let plant = Plant::on(rig, Route::Rpc, "", &table);
    let (uc, suspect) = (&plant.uc, json!({ "i": "suspect" }));
    uc.wait_for("get_phi", suspect.clone(), json!({ "state": "running" }));
    plant.rig.set("suspect/trigger", "1");
    uc.wait_for("get_phi", suspect.clone(), json!({ "state": "quarantined" }));
    plant.rig.set("suspect/trigger", "0");

    uc.call("create_sensor", json!({ "i": "hall/probe" }));
    uc.done("save", json!({}));
    assert_eq!(uc.call("get_phi", suspect)["state"], "quarantined");
    assert_eq!(plant.rest.post("site/reload", json!({})).is(200)["restarted"], json!(["suspect"]));
}
