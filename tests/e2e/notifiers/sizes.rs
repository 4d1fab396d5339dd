//! MQTT commands and a mirror's requests that are too deep or too large.

use std::fs;

use serde_json::{Value, json};

use super::mosquitto::Mosquitto;
use crate::support::{Rig, wait_until};

const ID: &str = "00000000-0000-4000-8000-000000000001";

#[test]
fn what_comes_from_the_broker_is_refused_beyond_its_limit() {
    let (broker, rig) = (Mosquitto::running(), Rig::new());
    let heard = broker.listen("works/#");
    let notifier = broker.notifier("control = ['hall']");
    let _host = rig.site(&format!("name = 'plc1'\n[item.'unit:hall/lamp']\n{notifier}")).run();
    heard.wait_on("works/controller/uc/plc1/presence", json!({ "state": "online" }));

    let deep = format!("{{\"status\": {}1{}}}", "[".repeat(64), "]".repeat(64));
    broker.publish("works/unit/hall/lamp/control", &deep);
    wait_until("the refusal to be recorded", || {
        fs::read_to_string(rig.path("state/audit.jsonl")).is_ok_and(|it| it.contains("64 levels"))
    });

    let ask = |number: u64, body: Value| {
        let request = json!({
            "format": 1, "mirror": "m", "stream": ID, "session": ID, "number": number, "body": body,
        });
        broker.publish("works/fleet/plc1/peer/request", &request.to_string());
    };
    ask(0, json!({ "open": { "items": ["#"], "lease_ms": u64::MAX } }));
    let request = json!({ "status": "s".repeat(4097), "id": ID });
    ask(1, json!({ "act": { "item": "unit:hall/lamp", "request": request } }));
    let reply = heard.wait_on("works/fleet/peer/plc1/reply", json!({ "number": 1 })).json();
    assert_eq!(reply["body"]["refused"]["reason"], "send at most 4096 bytes of text, not 4097");
}
