//! From an empty site to a working unit and through a restart, with nothing but this API.

use serde_json::json;

use super::API;
use super::client::{Route, Uc, assert_has, column};
use super::phis::ROOMY;
use crate::support::api::{Client, LISTEN};
use crate::support::{Rig, wait_for};

#[test]
fn what_a_script_sets_up_is_there_after_a_restart() {
    let rig = Rig::new();
    rig.site(&format!("{LISTEN}{API}notifier.db_1.history = true\n"));
    let (host, admin) = rig.serve();
    let (uc, pump, spare) = (Uc::new(&admin, Route::Rpc), "unit:skid/pump", "unit:skid/spare");
    let running =
        |uc: &Uc| uc.wait_for("get_phi", json!({ "i": "relays" }), json!({ "state": "running" }));

    uc.call(
        "load_phi",
        json!({ "i": "relays", "m": "virtual", "c": format!("digital_outputs=6,{ROOMY}") }),
    );
    let phi = running(&uc);
    uc.call("load_driver", json!({ "i": "my", "m": "basic", "p": "relays" }));
    uc.call("create_unit", json!({ "i": pump }));
    uc.call("create_unit", json!({ "i": spare }));
    uc.done("assign_driver", json!({ "i": pump, "d": "relays.my", "c": "port=5" }));
    uc.done("set_prop", json!({ "i": pump, "p": "action_timeout", "v": 600 }));
    uc.done("enable_actions", json!({ "i": pump }));
    uc.wait_for("state", json!({ "i": pump }), json!({ "status": 0 }));
    uc.drive(pump, 1);
    uc.wait_for("state", json!({ "i": "sensor:relays/di5" }), json!({ "value": "1" }));
    let past = wait_for("the action to be in the history", || {
        let rows = uc.call("state_history", json!({ "i": pump, "g": "dict" }));
        rows.as_array().unwrap().iter().find(|row| row["status"] == 1).cloned()
    });
    let props = uc.props(pump);
    uc.done("save", json!({}));
    host.terminate().exits(0);

    let host = rig.run();
    let uc = Uc::new(&Client::new(&host.api_url(), &uc.key), Route::Direct);
    assert_eq!(running(&uc), phi);
    assert_eq!(
        column(&uc.call("list_drivers", json!({})), "id"),
        json!(["relays.default", "relays.my"])
    );
    assert_eq!(uc.props(pump), props);
    assert_has(
        &props,
        json!({ "action_enabled": true, "action_driver_config": { "port": "do5" } }),
    );
    assert_eq!(uc.state(spare)["action_enabled"], false);
    let rows = uc.call("state_history", json!({ "i": pump, "g": "dict" }));
    assert!(rows.as_array().unwrap().contains(&past), "{rows}");
    // Outputs start from their safe state.
    uc.wait_for("state", json!({ "i": pump }), json!({ "status": 0 }));
    uc.drive(pump, 1);
}
