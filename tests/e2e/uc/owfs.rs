//! OWFS buses against owserver and its make-believe devices.

use serde_json::{Value, json};

use super::Plant;
use super::client::{Route, assert_has, column};
use crate::devices::owserver::{Owserver, STEADY};

pub fn scenario(route: Route) -> Plant {
    let (server, plant) =
        (Owserver::start(), Plant::start(route, "api.allow-grant-changes = true", ""));
    let (uc, wire, location) = (&plant.uc, json!({ "i": "wire" }), server.address.to_string());

    uc.done("create_owfs_bus", json!({ "i": "wire", "n": location }));
    uc.done(
        "create_owfs_bus",
        json!({ "i": "wire", "n": location, "l": true, "t": 20, "r": 5, "d": 0.3 }),
    );
    let bus = json!({ "id": "wire", "location": location, "lock": true, "timeout": 20.0, "retries": 5, "delay": 0.3 });
    assert_eq!(uc.call("get_owfs_bus", wire.clone()), bus);
    assert_eq!(uc.call("list_owfs_buses", json!({})), json!([bus]));
    uc.fails("create_owfs_bus", json!({ "i": "bench", "n": location }), 12, "not an OWFS bus");
    uc.fails("create_owfs_bus", json!({ "i": "x", "n": "i2c=/dev/i2c-1:ALL" }), 14, "run owserver");
    uc.wait_for("get_phi", wire.clone(), json!({ "state": "running" }));
    uc.done("test_owfs_bus", wire.clone());

    let scan = |mut filter: Value| {
        filter["i"] = "wire".into();
        uc.call("scan_owfs_bus", filter)
    };
    let all = scan(json!({}));
    assert_eq!(column(&all, "type"), json!(["DS1822", "DS18B20", "DS18S20", "DS2405", "DS2408"]));
    assert_eq!(all[1], json!({ "path": "28.4AEC29CDBAAB", "type": "DS18B20" }));
    assert_eq!(scan(json!({ "p": "DS2405,DS1822" })), json!([all[0], all[3]]));
    assert_eq!(scan(json!({ "a": ["PIO", "temperature"], "has_all": true })), json!([]));
    let steady = scan(json!({ "n": all[2]["path"], "a": "temperature", "full": true }));
    assert_has(&steady[0], json!({ "type": "DS18S20", "temperature": "1.6" }));
    assert!(steady[0]["attrs"].as_array().unwrap().contains(&json!("address")));
    let own =
        uc.call("exec_phi", json!({ "i": "wire", "c": "scan", "a": { "types": ["DS2405"] } }));
    assert_eq!(column(&own["output"], "path"), json!([all[3]["path"]]));

    let points = json!([{ "name": "air", "path": STEADY }]);
    let config = json!({ "bus": "wire", "owfs": points, "budget": 1, "timeout": 60, "reply-timeout": "30s" });
    uc.call("load_phi", json!({ "i": "cellar", "m": "one-wire", "c": config }));
    uc.wait_for("state", json!({ "i": "cellar/air" }), json!({ "status": 1, "value": "1.6" }));
    uc.fails("destroy_owfs_bus", json!({ "i": "cellar" }), 13, "has channels");
    uc.done("unload_phi", json!({ "i": "cellar" }));

    // This listener is the host's own, which speaks no OWFS.
    let deaf = plant.rest.url.strip_prefix("http://");
    uc.done("create_owfs_bus", json!({ "i": "deaf", "n": deaf, "t": 0.2 }));
    uc.fails("test_owfs_bus", json!({ "i": "deaf" }), 10, "deaf");
    assert_eq!(uc.call("test_phi", json!({ "i": "deaf", "c": "self" }))["output"], "FAILED");

    uc.done("destroy_owfs_bus", wire.clone());
    assert_eq!(column(&uc.call("list_owfs_buses", json!({})), "id"), json!(["deaf"]));
    uc.fails("test_owfs_bus", wire, 1, "no OWFS bus");
    plant
}
