//! The event stream.

use dinrail_control::{Keys, Role};
use serde_json::{Value, json};

use super::plant;

#[test]
fn a_stream_keeps_to_its_groups_and_kinds_and_ends_with_its_key() {
    let (rig, mut host, admin) = plant("");
    let mut all = admin.events("");
    let mut door =
        admin.with(Some(&rig.key("door", Role::Viewer, &["io"]))).events("?only=channel");
    admin.put("channels/bench.do0", json!({ "value": true })).is(204);
    host.wait_for_value("bench.do1", true);
    admin.put("channels/io.relay", json!({ "value": true })).is(204);

    let relay = json!({ "event": "channel", "name": "io.relay", "value": true, "quality": "good" });
    let before: Vec<Value> = all.by_ref().take_while(|event| *event != relay).collect();
    assert!(before.iter().any(|event| event["name"] == "bench.do0"));
    assert!(before.iter().any(|event| event["id"] == "unit:bench/do0"));
    for event in door.by_ref().take_while(|event| *event != relay) {
        assert!(event["event"] == "heartbeat" || event["name"] == "io.relay", "{event}");
    }

    Keys::in_folder(&rig.path("state")).revoke("door").unwrap();
    admin.put("channels/io.relay", json!({ "value": false })).is(204);
    assert!(door.all(|event| event["value"] != false));
    assert!(all.any(|event| event["name"] == "io.relay" && event["value"] == false));
}

#[test]
fn a_subscriber_that_stalls_is_told_what_it_missed() {
    let waves: String = (0..2000)
        .map(|n| format!("{{ name = \"w{n}\", type = \"analog\", wave = \"sine\" }},"))
        .collect();
    let (_rig, _host, admin) = plant(&format!(
        "[provider.waves]\nplugin = \"virtual\"\nbudget = \"1s\"\nperiod = \"50ms\"\nconfig.channels = [{waves}]"
    ));
    let mut stalled = admin.events("");
    // Far more than the socket's buffers and the host's backlog hold together.
    let prompt = admin.send("GET", "/api/v1/events", &[], b"").unwrap().into_body().into_reader();
    std::io::copy(&mut std::io::Read::take(prompt, 32 << 20), &mut std::io::sink()).unwrap();

    let told = stalled.find(|event| event["event"] == "dropped").unwrap();
    assert!(told["count"].as_u64().unwrap() > 0);
    assert!(stalled.any(|event| event["event"] == "channel"));
}
