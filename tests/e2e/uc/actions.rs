//! Each status that an action can come to, and each way to end one.

use serde_json::{Value, json};

use super::Plant;
use super::client::{Route, assert_has, column};

/// The motor's move outlasts the test.
const UNITS: &str = r#"
[item]
"unit:hall/lamp" = { channel = "bench.do0", action-timeout = "10m" }
"unit:yard/gate" = { channel = "bench.do1", direction = "bench.do2", steps = ["30m", "30m"] }
"#;
const CHOSEN: &str = "70db470b-7d7e-4698-a001-01958c0ff3a7";

pub fn scenario(route: Route) -> Plant {
    let plant = Plant::start(route, "", UNITS);
    let (uc, lamp, gate) = (&plant.uc, "unit:hall/lamp", "unit:yard/gate");
    let status =
        |action: &Value| uc.call("result", json!({ "u": action["uuid"] }))["status"].clone();
    let open = |priority: u32| uc.call("action", json!({ "i": gate, "s": 2, "p": priority }));

    let on =
        uc.call("action", json!({ "i": "hall/lamp", "s": "On", "w": 110, "u": CHOSEN, "q": 1 }));
    let expected = json!({
        "uuid": CHOSEN, "item_oid": lamp, "item_type": "unit", "item_group": "hall", "item_id": "lamp",
        "status": "completed", "nstatus": 1, "nvalue": null, "priority": 100, "finished": true,
        "exitcode": 0, "out": "", "err": "",
    });
    assert_has(&on, expected);
    let stations = Vec::from_iter(on["time"].as_object().unwrap().keys());
    assert_eq!(stations, ["created", "pending", "queued", "running", "completed"]);
    assert!(on["finished_in"].is_f64());
    plant.wait_for_channel("bench.di0", true);
    assert_eq!(uc.call("action", json!({ "i": lamp, "s": "1", "w": 110 }))["status"], "ignored");
    let off = uc.call("action_toggle", json!({ "i": lamp, "w": 110 }));
    assert_has(&off, json!({ "status": "completed", "nstatus": 0 }));
    plant.wait_for_channel("bench.di0", false);
    uc.fails("action", json!({ "i": lamp, "s": "dim" }), 1, "no status called");
    uc.fails("action", json!({ "i": lamp, "s": 1, "u": "mine" }), 11, "a UUID");
    uc.fails("action", json!({ "i": "sensor:bench/di0", "s": 1 }), 1, "not a unit's id");

    uc.done("disable_actions", json!({ "i": lamp }));
    assert_eq!(uc.state(lamp)["action_enabled"], false);
    let refused = uc.call("action", json!({ "i": lamp, "s": 1 }));
    assert_has(&refused, json!({ "status": "refused", "finished": true, "exitcode": null }));
    uc.done("enable_actions", json!({ "i": lamp }));
    uc.drive(lamp, 1);

    let moving = uc.call("action", json!({ "i": gate, "s": 1, "w": 0.05 }));
    assert_has(&moving, json!({ "status": "running", "finished": false, "finished_in": null }));
    plant.wait_for_channel("bench.di1", true);
    assert_has(&uc.state(gate), json!({ "status": 0, "nstatus": 1 }));
    let (first, second) = (open(5), open(0));
    assert_eq!([&first["priority"], &second["priority"]], [5, 100]);
    for (filter, statuses) in [
        (json!({ "s": "Q" }), json!(["queued", "queued"])),
        (json!({ "s": "R" }), json!(["running"])),
        (json!({ "g": "yard" }), json!(["running", "queued", "queued"])),
        (
            json!({ "i": lamp, "s": "F" }),
            json!(["completed", "ignored", "completed", "refused", "completed"]),
        ),
    ] {
        assert_eq!(column(&uc.call("result", filter), "status"), statuses);
    }
    uc.done("terminate", json!({ "u": first["uuid"] }));
    assert_eq!([status(&first), status(&second)], ["canceled", "queued"]);
    uc.done("q_clean", json!({ "i": gate }));
    assert_eq!([status(&second), status(&moving)], ["canceled", "running"]);
    uc.done("terminate", json!({ "i": gate }));
    let ended = uc.call("result", json!({ "u": moving["uuid"] }));
    assert_has(&ended, json!({ "status": "terminated", "exitcode": -15 }));
    plant.wait_for_channel("bench.di1", false);
    assert_has(&uc.state(gate), json!({ "status": 0, "nstatus": 0 }));
    uc.fails("terminate", json!({ "i": gate }), 1, "runs no action");

    let (running, waiting) = (open(1), open(1));
    uc.set(gate, json!({ "action_allow_termination": false }));
    uc.fails("terminate", json!({ "i": gate }), 10, "allow-termination");
    assert_eq!(uc.done_with("kill", json!({ "i": gate })), json!({ "pt": "denied" }));
    assert_eq!([status(&running), status(&waiting)], ["running", "canceled"]);
    uc.set(gate, json!({ "action_allow_termination": true, "action_queue": 0 }));
    assert_eq!(open(1)["status"], "refused");
    uc.done("kill", json!({ "i": gate }));
    assert_eq!(status(&running), "terminated");
    plant
}
