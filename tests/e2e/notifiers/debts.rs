//! A debt whose provider is gone shows in each front end, until it is dismissed or paid.

use dinrail_control::Role;
use serde_json::{Value, json};

use super::hook::Hook;
use super::mosquitto::{Mosquitto, cut_the_power};
use super::plant::Plant;
use crate::modbus_peer::Pymodbus;
use crate::owed_pump::run_up_a_debt;
use crate::support::api::Client;
use crate::support::{assert_contains, wait_until};

const TOPIC: &str = "works/controller/uc/plc1/debts";

/// Runs up a debt twice, and has `shows` wait for each to come and go: one by its dismissal, and
/// one by its device's return.
fn comes_and_goes(plant: &Plant, mut shows: impl FnMut(Option<&Value>)) {
    shows(None);
    for dismiss in [true, false] {
        let mut device = Pymodbus::start("tcp");
        run_up_a_debt(&plant.rig, &mut device);
        let debt = plant.admin.get("debts")[0].take();
        assert_eq!([&debt["provider"], &debt["grant"]], ["skid", "link"]);
        assert_contains(debt["device"].as_str().unwrap(), &[&device.address[4..], "c0"]);
        shows(Some(&debt));
        if dismiss {
            plant.admin.delete(&format!("debts/{}", debt["id"].as_str().unwrap())).is(204);
        } else {
            device.tell("start");
        }
        wait_until("the debt to go", || plant.admin.get("debts") == json!([]));
        shows(None);
    }
}

fn viewer_of(plant: &Plant, group: &str) -> Client {
    plant.admin.with(Some(&plant.rig.key(group, Role::Viewer, &[group])))
}

fn text_at(client: &Client, path: &str) -> String {
    client.send("GET", path, &[], b"").unwrap().into_body().read_to_string().unwrap()
}

#[test]
fn rest_shows_it_to_its_group_and_only_an_admin_dismisses_it() {
    let plant = Plant::start("");
    let (own, other) = (viewer_of(&plant, "skid"), viewer_of(&plant, "bench"));
    let operator = plant.admin.with(Some(&plant.rig.key("shift", Role::Operator, &[])));
    comes_and_goes(&plant, |debt| {
        let Some(debt) = debt else { return };
        plant.admin.call("GET", "providers/skid", Value::Null).is(404);
        operator.delete(&format!("debts/{}", debt["id"].as_str().unwrap())).fails(403, "admin");
        plant.admin.delete("debts/nothing").fails(404, "no debt");
        assert_eq!(own.get("debts")[0]["id"], debt["id"]);
        assert_eq!(other.get("debts"), json!([]));
    });
    assert_contains(&plant.admin.get("audit").to_string(), &["dismiss the debt"]);
    plant.host.terminate().exits(0);
}

#[test]
fn rest_tells_of_an_output_whose_safe_values_contradict() {
    let plant = Plant::start(
        r#"[provider.io]
        plugin = "sysfs"
        safe = { vent = true }
        config.files = [{ name = "vent", path = "vent", type = "digital", output = true }]
        grant.files = { sysfs = "files", write = ["vent"], safe = { vent = "0" } }"#,
    );
    plant.rig.set("vent", "0");
    wait_until("the vent to show as not safe", || {
        plant.admin.call("GET", "channels/io.vent", Value::Null).body["not_safe"].is_string()
    });
    assert_eq!(plant.admin.get("channels/bench.do0").get("not_safe"), None);
}

#[test]
fn prometheus_has_a_gauge() {
    let plant = Plant::start("[notifier.metrics]\nprometheus = true");
    let other = viewer_of(&plant, "bench");
    let gauges = |client| {
        let page = text_at(client, "/api/v1/notifiers/metrics/metrics");
        assert_contains(&page, &["dinrail_running 1"]);
        Vec::from_iter(page.lines().filter(|it| it.starts_with("dinrail_debts")).map(String::from))
    };
    comes_and_goes(&plant, |debt| {
        let gauge = debt.map(|_| r#"dinrail_debts{provider="skid",grant="link"} 1"#);
        assert_eq!(gauges(&plant.admin), Vec::from_iter(gauge));
        assert!(gauges(&other).is_empty());
    });
}

#[cfg(feature = "uc-api")]
#[test]
fn the_uc_api_lists_it_in_test() {
    let plant = Plant::start("api.uc-api = true");
    let other = viewer_of(&plant, "bench");
    let debts = |client: &Client| {
        let path = format!("/uc-api/test?k={}", client.secret.as_ref().unwrap());
        serde_json::from_str::<Value>(&text_at(client, &path)).unwrap()["debts"].take()
    };
    comes_and_goes(&plant, |debt| {
        let listed = debts(&plant.admin);
        assert_eq!(
            listed.as_array().unwrap().first().map(|it| &it["id"]),
            debt.map(|it| &it["id"])
        );
        assert_eq!(debts(&other), json!([]));
    });
}

#[test]
fn mqtt_retains_it_with_a_problem_sensor_and_clears_both() {
    let broker = Mosquitto::running();
    let plant = Plant::start(&broker.notifier("home-assistant = true"));
    let mut sensor = None;
    comes_and_goes(&plant, |debt| {
        if let Some(debt) = debt {
            let listed = broker.listen(TOPIC).wait_on(TOPIC, json!({})).json();
            assert_eq!(listed["debts"][0]["id"], debt["id"]);
            let config = json!({ "state_topic": TOPIC, "device_class": "problem" });
            let described = broker.listen("homeassistant/#");
            sensor = Some(described.wait_below("homeassistant/binary_sensor/", config).topic);
        }
        for topic in sensor.as_deref().into_iter().chain([TOPIC]) {
            wait_until(topic, || broker.retained(topic).len() == usize::from(debt.is_some()));
        }
    });
}

#[test]
fn mqtt_tells_a_broker_that_was_down_and_clears_what_an_earlier_run_left() {
    let (mut broker, mut device) = (Mosquitto::running(), Pymodbus::start("tcp"));
    let plant = Plant::start(&broker.notifier(""));
    run_up_a_debt(&plant.rig, &mut device);
    broker.listen(TOPIC).wait_on(TOPIC, json!({}));
    broker.stop();
    broker.start();
    wait_until("the debt to be told again", || broker.retained(TOPIC).len() == 1);

    cut_the_power(plant.host);
    assert_eq!(broker.retained(TOPIC).len(), 1);
    device.tell("start");
    let _host = plant.rig.run();
    wait_until("the topic to be cleared", || broker.retained(TOPIC).is_empty());
}

#[test]
fn mqtt_keeps_it_when_the_host_ends_with_it_unpaid() {
    let (broker, mut device) = (Mosquitto::running(), Pymodbus::start("tcp"));
    let plant = Plant::start(&broker.notifier(""));
    run_up_a_debt(&plant.rig, &mut device);
    broker.listen(TOPIC).wait_on(TOPIC, json!({}));
    plant.host.terminate().exits(1);
    assert_eq!(broker.retained(TOPIC), [TOPIC]);
}

#[test]
fn a_web_hook_gets_the_safe_events_of_a_provider_that_is_gone() {
    let (hook, mut device) = (Hook::start(), Pymodbus::start("tcp"));
    let plant = Plant::start(&format!("{}subscribe.provider = true", hook.notifier("hook")));
    let last_outcome = || {
        let events = hook.events("provider");
        let last = events.iter().rfind(|it| it["event"] == "safe" && it["provider"] == "skid");
        last.and_then(|event| event["done"].as_bool())
    };
    run_up_a_debt(&plant.rig, &mut device);
    wait_until("the failed write", || last_outcome() == Some(false));
    device.tell("start");
    wait_until("the confirmed write", || last_outcome() == Some(true));
}

#[cfg(feature = "modbus-server")]
#[test]
fn the_modbus_server_has_an_address_for_it() {
    use crate::support::{Finished, Rig, wait_for};

    let server = |entry| format!("[modbus-server]\nlisten = '127.0.0.1:0'\nmap.h7 = {entry}");
    for (entry, fix) in
        [("{ debts = 1 }", "debts = true"), ("{ debts = true, scale = 2 }", "scale")]
    {
        let refusal = Rig::new().site(&server(entry)).dinrail(&["check", "site.toml"]).exits(2);
        assert_contains(&refusal.stderr, &[fix]);
    }
    let plant = Plant::start(&server("{ debts = true }"));
    let port: String = wait_for("the server to listen", || {
        let log = plant.host.log();
        Some(log.split_once("Modbus server listens on 127.0.0.1:")?.1.lines().next()?.into())
    });
    let mbpoll = |values: &[&str]| {
        let mut mbpoll = std::process::Command::new("mbpoll");
        mbpoll.args(["-0", "-1", "-o", "10", "-r", "7", "-p", &port, "127.0.0.1"]).args(values);
        Finished::from(mbpoll.output().expect("install Debian's mbpoll package"))
    };
    assert_contains(&mbpoll(&["0"]).exits(1).stderr, &["Illegal data address"]);
    comes_and_goes(&plant, |debt| {
        let line = format!("[7]: \t{}", u8::from(debt.is_some()));
        wait_until(&line, || mbpoll(&[]).exits(0).stdout.contains(&line));
    });
}
