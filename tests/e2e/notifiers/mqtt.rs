//! The `mqtt` target, against Mosquitto.

use std::fs;
use std::process::Command;

use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use super::mosquitto::{Mosquitto, cut_the_power};
use crate::support::plugins::repository;
use crate::support::{Finished, Rig, assert_contains, wait_for, wait_until};

const SITE: &str = r#"
name = "plc1"
[provider.io]
plugin = "virtual"
budget = "1s"
timeout = "60s"
stale-after = "10m"
config = { digital-inputs = 2, digital-outputs = 2, analog-inputs = 1, analog-outputs = 1 }
"#;

const NOTE: &str = "[item.\"sensor:office/desk/note\"]\n";
const PRESENCE: &str = "works/controller/uc/plc1/presence";

fn site(broker: &Mosquitto, items: &str, settings: &str) -> String {
    format!("{SITE}{items}{}", broker.notifier(settings))
}

fn status(rig: &Rig) -> Value {
    rig.dinrail(&["notifier", "list", "--json"]).exits(0).json()[0].take()
}

#[track_caller]
fn wait_for_state(rig: &Rig, state: &str) -> Value {
    wait_for(state, || Some(status(rig)).filter(|status| status["state"] == state))
}

fn audit(rig: &Rig) -> String {
    fs::read_to_string(rig.path("state/audit.jsonl")).unwrap_or_default()
}

#[test]
fn every_subject_goes_to_its_topic_at_its_qos() {
    let (broker, rig) = (Mosquitto::running(), Rig::new());
    let heard = broker.listen("works/#");
    let settings = "qos = { action = 2, log = 0 }
        subscribe = { state = true, action = true, log = true, server = true, provider = true }";
    let mut host = rig.site(&site(&broker, "", settings)).run();
    host.wait_for_state("io", "running");
    wait_for_state(&rig, "online");
    rig.dinrail(&["action", "unit:io/ao0", "1", "12.5"]).exits(0);

    let state = heard.wait_on("works/unit/io/ao0", json!({ "value": "12.5" }));
    let mut fields = state.json();
    assert!(fields["t"].take().as_f64().unwrap() > 1.7e9);
    let expected = json!({
        "t": null, "c": "uc/plc1", "status": 1, "value": "12.5", "nstatus": 1, "nvalue": "12.5",
        "action_enabled": true, "quality": "good",
    });
    assert_eq!((fields, state.qos), (expected, 1));
    heard.wait_on("works/sensor/io/ai0", json!({ "status": 1, "value": "12.5" }));
    let done = json!({ "status": "completed", "item_oid": "unit:io/ao0", "c": "uc/plc1" });
    assert_eq!(heard.wait_on("works/unit/io/ao0/action", done).qos, 2);
    assert_eq!(heard.wait_on("works/controller/discovery", json!({})).text, "uc/plc1");

    rig.dinrail(&["stop"]).exits(0);
    let line = json!({ "h": "plc1", "l": 20, "msg": "the site is in stop" });
    assert_eq!(heard.wait_on("works/log", line).qos, 0);
    heard.wait_on(PRESENCE, json!({ "state": "online", "format": 1 }));
    let late = "[provider.late]\nplugin = \"virtual\"\nconfig = { digital-inputs = 0, digital-outputs = 0 }\n";
    rig.site(&site(&broker, late, settings)).dinrail(&["reload"]).exits(0);
    heard.wait_on("works/controller/uc/plc1/provider/late", json!({ "state": "running" }));
    for event in ["restart", "stop", "reload"] {
        heard.wait_on("works/controller/uc/plc1/events", json!({ "e": event }));
    }
    rig.dinrail(&["notifier", "test", "plant"]).exits(0);
    assert_eq!(heard.wait_on("works/test", json!({})).text, "1");

    let retained = broker.retained("works/#");
    assert_eq!(retained.len(), 7, "the six states and the announcement: {retained:?}");
    wait_until("the count of what was sent", || status(&rig)["sent"].as_u64().unwrap() > 12);
    assert_eq!(status(&rig)["dropped"], 0);
    host.terminate().exits(0);
    heard.wait_on(PRESENCE, json!({ "state": "offline" }));
}

#[test]
fn a_host_that_dies_leaves_its_will() {
    let (broker, rig) = (Mosquitto::running(), Rig::new());
    let heard = broker.listen(PRESENCE);
    let host = rig.site(&site(&broker, "", "")).run();
    heard.wait_on(PRESENCE, json!({ "state": "online" }));
    cut_the_power(host);
    let lost = json!({ "state": "offline", "reason": "its connection to the broker was lost" });
    heard.wait_on(PRESENCE, lost.clone());
    assert!(broker.listen(PRESENCE).wait_on(PRESENCE, lost).retained);
}

#[test]
fn only_items_that_opt_in_obey_and_never_a_retained_command() {
    let (broker, rig) = (Mosquitto::running(), Rig::new());
    broker.retain("works/unit/io/do0/control", "1");
    broker.retain("works/sensor/office/desk/note/status", "1");
    let heard = broker.listen("works/#");
    let items = format!("{NOTE}[item.\"sensor:office/other\"]\n");
    let settings = r#"control = ["unit:io/do0", "unit:io/ao0"]
        update = ["office/#"]"#;
    let mut host = rig.site(&site(&broker, &items, settings)).run();
    host.wait_for_state("io", "running");
    heard.wait_on(PRESENCE, json!({ "state": "online" }));

    broker.publish("works/unit/io/do1/control", "1");
    broker.publish("works/sensor/office/other/status", "1");
    broker.publish("works/unit/io/do0/control", "1 None soon");
    broker.publish("works/unit/io/do0/control", &"1".repeat(5000));
    broker.publish("works/unit/elsewhere/pump/control", "1");
    broker.publish("works/unit/io/ao0/control", "1 7.5 50");
    host.wait_for_value("io.ai0", 7.5);
    // Commands are carried out in order, so those before it have been dealt with.
    let refusals =
        ["unit:io/do1 has not opted in", "add it to update", "no priority", "4096 bytes"];
    assert_contains(&audit(&rig), &refusals);
    assert!(!audit(&rig).contains("elsewhere"));
    for item in ["unit:io/do0", "unit:io/do1", "sensor:office/desk/note", "sensor:office/other"] {
        assert_eq!(rig.dinrail(&["get", item, "--json"]).json()["status"], 0, "{item}");
    }

    broker.publish("works/unit/io/do0/control", r#"{"status": "on"}"#);
    host.wait_for_value("io.di0", true);
    broker.publish("works/sensor/office/desk/note/status", "1");
    broker.publish("works/sensor/office/desk/note/value", "007 #+\"");
    heard.wait_on("works/sensor/office/desk/note", json!({ "status": 1, "value": "007 #+\"" }));
    assert_contains(&audit(&rig), &["(notifier.plant)"]);
}

#[test]
fn a_broker_that_was_down_gets_the_present_states_and_the_events_that_waited() {
    let (mut broker, rig) = (Mosquitto::new(), Rig::new());
    let settings = "subscribe = { state = true, action.statuses = [\"completed\"] }";
    let mut host = rig.site(&site(&broker, "", settings)).run();
    host.wait_for_state("io", "running");
    for value in ["1.5", "2.5"] {
        assert!(wait_for_state(&rig, "offline")["reason"].is_string());
        rig.dinrail(&["notifier", "test"]).exits(1);
        rig.dinrail(&["action", "unit:io/ao0", "1", value]).exits(0);
        wait_until("the action to wait", || status(&rig)["queued"] == 1);
        assert!(status(&rig)["dropped"].as_u64().unwrap() > 0);

        // It is held still until the listener is there.
        kill_process(host.scan_process(), Signal::STOP).unwrap();
        broker.start();
        let heard = broker.listen("works/#");
        kill_process(host.scan_process(), Signal::CONT).unwrap();
        heard.wait_on("works/unit/io/ao0/action", json!({ "nvalue": value }));
        heard.wait_on("works/sensor/io/ai0", json!({ "value": value }));
        heard.wait_on("works/unit/io/do1", json!({ "status": 0, "quality": "good" }));
        broker.stop();
    }
}

#[test]
fn a_stalled_broker_costs_bounded_memory_and_ends_up_with_the_newest_states() {
    let (broker, rig) = (Mosquitto::running(), Rig::new());
    let quiet = site(&broker, "", "");
    let mut host = rig.site(&quiet).run();
    host.wait_for_state("io", "running");
    wait_for_state(&rig, "online");
    broker.signal(Signal::STOP);

    let wave = |n| format!("{{ name = \"w{n}\", type = \"analog\", wave = \"sawtooth\" }},");
    let waves: String = (0..200).map(wave).collect();
    let noisy = "[provider.noise]\nplugin = \"virtual\"\nbudget = \"1s\"\ntimeout = \"60s\"";
    rig.site(&format!("{quiet}{noisy}\nconfig.channels = [{waves}]"));
    rig.dinrail(&["reload"]).exits(0);
    let count = |key: &str| status(&rig)[key].as_u64().unwrap();
    wait_until("a backlog", || count("queued") > 0);
    rig.dinrail(&["set", "io.ao0", "42"]).exits(0);
    host.wait_for_value("io.ai0", 42.0);
    let backlog = count("dropped") + count("queued");
    wait_until("that change to be dropped", || count("dropped") > backlog + 1000);
    assert!(count("queued") < 50_000);

    rig.site(&quiet).dinrail(&["reload"]).exits(0);
    broker.signal(Signal::CONT);
    broker.listen("works/sensor/io/ai0").wait_on("works/sensor/io/ai0", json!({ "value": "42" }));
    wait_until("the queue to empty", || count("queued") == 0);
    wait_until("the noise to be cleared", || broker.retained("works/+/noise/#").is_empty());
}

#[test]
fn the_state_of_an_item_that_goes_is_cleared_even_if_the_host_was_off() {
    let (broker, rig) = (Mosquitto::running(), Rig::new());
    let offices = || broker.retained("works/sensor/office/#");
    let with = |items: &str| rig.site(&site(&broker, items, ""));
    let host = with(&format!("{NOTE}[item.\"sensor:office/other\"]\n")).run();
    wait_until("both states", || offices().len() == 2);
    with(NOTE).dinrail(&["reload"]).exits(0);
    wait_until("one to be cleared", || offices() == ["works/sensor/office/desk/note"]);
    host.terminate().exits(0);
    let host = with("").run();
    wait_until("the other to be cleared", || offices().is_empty());
    host.terminate().exits(0);

    let frozen = fs::read_to_string(repository("tests/fixtures/format-1/mqtt-plant.json")).unwrap();
    let record = frozen.replace("192.0.2.20:1883", &broker.address.to_string());
    broker.retain("works/sensor/office/old", "{}");
    let newer = record.replace("\"format\": 1", "\"format\": 2");
    let host = rig.write("state/mqtt-plant.json", &newer).run();
    wait_for_state(&rig, "online");
    assert_contains(&host.terminate().exits(0).stderr, &["it has format 2"]);
    assert_eq!(fs::read_to_string(rig.path("state/mqtt-plant.json")).unwrap(), newer);
    assert_eq!(offices().len(), 1);
    let _host = rig.write("state/mqtt-plant.json", record).run();
    wait_until("the fixture's topic to be cleared", || offices().is_empty());
}

#[test]
fn home_assistant_is_told_of_each_item_and_its_commands_work() {
    let (broker, rig) = (Mosquitto::running(), Rig::new());
    let heard = broker.listen("#");
    let settings = r#"home-assistant = true
        host-in-topics = true
        control = ["unit:io/do0", "unit:io/ao0"]"#;
    let mut host = rig.site(&site(&broker, NOTE, settings)).run();
    host.wait_for_state("io", "running");
    let config = |component: &str, item: &str| {
        let topic = json!({ "state_topic": format!("works/host/plc1/{item}") });
        heard.wait_below(&format!("homeassistant/{component}/"), topic).json()
    };
    assert_eq!(config("binary_sensor", "sensor/io/di0")["availability"][0]["topic"], PRESENCE);
    assert_eq!(config("sensor", "sensor/io/ai0")["state_class"], "measurement");
    assert_eq!(config("sensor", "sensor/office/desk/note")["device"]["name"], "plc1");
    assert_eq!(config("binary_sensor", "unit/io/do1")["command_topic"], Value::Null);

    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let (switch, number) = (config("switch", "unit/io/do0"), config("number", "unit/io/ao0"));
    assert_ne!(switch["unique_id"], number["unique_id"]);
    broker.publish(&text(&switch["command_topic"]), &text(&switch["payload_on"]));
    let command = text(&number["command_template"]).replace("{{ value }}", "3.0");
    broker.publish(&text(&number["command_topic"]), &command);
    heard.wait_on(&text(&switch["state_topic"]), json!({ "status": 1 }));
    heard.wait_on(&text(&number["state_topic"]), json!({ "value": "3" }));

    wait_until("every item's entry", || broker.retained("homeassistant/#").len() == 7);
    rig.site(&site(&broker, NOTE, "")).dinrail(&["reload"]).exits(0);
    for filter in ["homeassistant/#", "works/host/#"] {
        wait_until("the earlier topics to be cleared", || broker.retained(filter).is_empty());
    }
}

#[test]
fn tls_a_client_certificate_and_a_password_are_each_needed() {
    let (mut broker, rig) = (Mosquitto::new(), Rig::new());
    let tool = |line: &str| {
        let words: Vec<&str> = line.split(' ').collect();
        let output =
            Command::new(words[0]).args(&words[1..]).current_dir(broker.folder.path("")).output();
        Finished::from(output.unwrap()).exits(0);
    };
    let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    let signed = format!(
        "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{},DNS:broker.test",
        broker.address.ip()
    );
    tool(&format!("{new} -subj /CN=ca -keyout ca.key -out ca.crt"));
    for name in ["broker", "host"] {
        tool(&format!("{new} -subj /CN={name} {signed} -keyout {name}.key -out {name}.crt"));
    }
    tool("mosquitto_passwd -b -c passwords plc1 hunter2");
    broker.start_with(
        "cafile ca.crt\ncertfile broker.crt\nkeyfile broker.key\nrequire_certificate true\npassword_file passwords",
    );
    for file in ["ca.crt", "host.crt", "host.key"] {
        fs::copy(broker.folder.path(file), rig.path(file)).unwrap();
    }

    let (ca, certificate) =
        ("ca = \"ca.crt\"\n", "tls-certificate = \"host.crt\"\ntls-key = \"host.key\"\n");
    let login = |file| format!("user = \"plc1\"\npassword = {{ file = \"{file}\" }}\n");
    let with =
        |settings: &str| rig.site(&site(&broker, "", settings).replace("mqtt://", "mqtts://"));
    rig.write("right", "hunter2\n").write("wrong", "hunter3");
    let sound = format!("{ca}{certificate}{}", login("right"));
    let host = with(&sound).run_with_every_name_at(broker.address.ip());
    wait_for_state(&rig, "online");
    let by_name = |name| {
        with(&sound).edit_site(&broker.address.ip().to_string(), name).dinrail(&["reload"]).exits(0)
    };
    by_name("other.test");
    assert_contains(&rig.dinrail(&["notifier", "test"]).exits(1).stdout, &["other.test"]);
    by_name("broker.test");
    wait_for_state(&rig, "online");
    rig.dinrail(&["notifier", "test"]).exits(0);
    let mut said = status(&rig).to_string() + &rig.dinrail(&["check", "site.toml"]).exits(0).stdout;
    for (settings, reason) in [
        (format!("{certificate}{}", login("right")), "authority with ca"),
        (format!("{ca}{}", login("right")), ""),
        (format!("{ca}{certificate}{}", login("wrong")), "check user, password"),
    ] {
        with(&settings).dinrail(&["reload"]).exits(0);
        said += &wait_for_state(&rig, "offline").to_string();
        assert_contains(&rig.dinrail(&["notifier", "test"]).exits(1).stdout, &[reason]);
    }
    said += &(host.terminate().exits(0).stderr + &audit(&rig));
    assert!(!said.contains("hunter"), "{said}");
}

#[test]
fn each_mistake_is_refused_with_its_fix() {
    let rig = Rig::new();
    let deep = "control = [\"#\"]\n[item.\"unit:a/b/c/d/e/f/g/h/i\"]";
    for (url, settings, words) in [
        ("mqtt://plc1:hunter2@localhost", "", "password = { file"),
        ("mqtt://localhost/hunter2", "", "mqtts://HOST:8883"),
        ("mqtt://localhost", "user = \"a\"\npassword = \"hunter2\"", "a secret cannot stand"),
        ("mqtt://localhost", "password = { file = \"site.toml\" }", "user is missing"),
        ("mqtt://localhost", "ca = \"site.toml\"", "write mqtts://"),
        ("mqtts://localhost", "ca = \"site.toml\"", "no certificate"),
        ("mqtts://localhost", "tls-key = \"site.toml\"", "tls-certificate is missing"),
        ("mqtt://localhost", "qos = { state = 3 }", "from 0 to 2"),
        ("mqtt://localhost", "qos = { states = 1 }", "did you mean \"state\""),
        ("mqtt://localhost", "control = [\"a b\"]", "not a pattern"),
        ("mqtt://localhost", "home-assistant = \"a/#\"", "discovery prefix"),
        ("mqtt://localhost", "home-assistant = true\nretain = false", "needs retained states"),
        ("mqtt://localhost", deep, "up to 8 levels"),
    ] {
        rig.site(&format!("[notifier.plant]\nmqtt = \"{url}\"\n{settings}"));
        let refusal = rig.dinrail(&["check", "site.toml"]).exits(2).stderr;
        assert_contains(&refusal, &[words]);
        assert!(!refusal.contains("hunter2"), "{refusal}");
    }
}
