//! States, groups, updates and maintenance.

use serde_json::json;

use super::Plant;
use super::client::{Route, assert_has, column};

const ITEMS: &str = r#"
[item]
"sensor:tank/level" = { description = "Day tank", valid.max = 100, maintenance-duration = "1h" }
"sensor:tank/a/heat" = { channel = "bench.warm" }
"unit:yard/gate" = { status-labels = { 0 = "shut", 1 = "open" } }
"#;

pub fn scenario(route: Route) -> Plant {
    let plant = Plant::start(route, "", ITEMS);
    let (uc, level) = (&plant.uc, "sensor:tank/level");
    let keeper = plant.key("keeper", "--role operator --group tank --read-group tank/#");

    assert_eq!(uc.call("groups", json!({ "p": "S" })), json!(["bench", "tank", "tank/a"]));
    assert_eq!(uc.call("groups", json!({ "p": "unit" })), json!(["bench", "yard"]));
    assert_eq!(keeper.call("groups", json!({ "p": "sensor" })), json!(["tank", "tank/a"]));

    let gate = json!({
        "oid": "unit:yard/gate", "type": "unit", "group": "yard", "id": "gate", "full_id": "yard/gate",
        "status": 0, "value": "", "nstatus": 0, "nvalue": "", "action_enabled": true,
    });
    assert_eq!([uc.state("unit:yard/gate"), uc.state("yard/gate")], [gate.clone(), gate]);
    let labels = json!([{ "status": 0, "label": "shut" }, { "status": 1, "label": "open" }]);
    assert_eq!(
        uc.call("state", json!({ "i": "yard/gate", "full": "Yes" }))["status_labels"],
        labels
    );
    uc.wait_for("state", json!({ "i": "tank/a/heat" }), json!({ "status": 1, "value": "20" }));
    assert_has(&uc.state("bench/di0"), json!({ "oid": "sensor:bench/di0", "value": "0" }));
    for (filter, ids) in [
        (json!({ "p": "sensor", "g": "tank" }), json!(["level"])),
        (json!({ "g": "sensor:tank/#" }), json!(["heat"])),
        (json!({ "p": "S", "g": "tank#" }), json!(["heat", "level"])),
        (json!({ "p": "U", "g": "tank" }), json!([])),
    ] {
        assert_eq!(column(&uc.call("state", filter), "id"), ids);
    }
    let seen = keeper.call("state", json!({ "p": "sensor", "full": true }));
    assert_eq!(column(&seen, "description"), json!(["", "Day tank"]));
    uc.fails("state", json!({ "i": "unit:tank/level" }), 1, "no item");
    uc.fails("state", json!({ "p": "lvar" }), 1, "unit and sensor");
    uc.fails("state", json!({}), 11, "p is missing");

    let shows = |status: i32, value: &str| {
        assert_has(&uc.state(level), json!({ "status": status, "value": value }));
    };
    uc.fails("update", json!({ "i": level, "v": 5 }), 10, "send status 1");
    keeper.done("update", json!({ "i": "tank/level", "s": "1", "v": 29.445 }));
    shows(1, "29.445");
    uc.fails("update", json!({ "i": level, "v": 101 }), 11, "not valid");
    shows(-1, "29.445");
    uc.done("update", json!({ "i": level, "v": "30" }));
    uc.done("update", json!({ "i": level }));
    shows(1, "30");
    uc.fails("update", json!({ "i": "tank/a/heat", "s": 1, "v": 1 }), 10, "from its channels");
    keeper.fails("update", json!({ "i": "tank/a/heat" }), 2, "may not write");

    uc.done("start_item_maintenance", json!({ "i": level }));
    assert_eq!(uc.call("state", json!({ "i": level, "full": 1 }))["maintenance"], true);
    uc.fails("update", json!({ "i": level, "v": 31 }), 10, "in maintenance");
    shows(1, "30");
    uc.done("stop_item_maintenance", json!({ "i": level }));
    uc.done("update", json!({ "i": level, "v": 31 }));
    shows(1, "31");
    uc.fails("start_item_maintenance", json!({ "i": "yard/gate" }), 10, "maintenance-duration");
    plant
}
