//! Items over real channels, worked from the shell.

use std::time::{Duration, Instant};

use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;
use serde_json::{Value, json};

use super::BENCH;
use crate::support::{Rig, Running, assert_contains, wait_until};

/// Its first step is longer than any test waits.
const SLOW_MOTOR: &str = r#"
[item."unit:a/gate"]
channel = "io.do0"
direction = "io.do1"
steps = ["30m", "1s"]
"#;

fn start(items: &str) -> (Rig, Running) {
    let rig = Rig::new();
    let mut host = rig.site(&format!("{BENCH}{items}")).run();
    host.wait_for_value("io.di0", false);
    host.forget_events();
    (rig, host)
}

#[track_caller]
fn wait_for_item(rig: &Rig, id: &str, status: i32, value: Value, quality: &str) {
    wait_until(&format!("{id} to be {status}, {value}, {quality}"), || {
        let item = rig.ask(&format!("get {id}"));
        item["status"] == status && item["value"] == value && item["quality"] == quality
    });
}

fn watch(rig: &Rig, id: &str) -> Running {
    let mut watch = Running::spawn(rig.command(&["watch", id, "--json"]));
    watch.wait_for_event(json!({ "event": "item" }));
    watch
}

#[test]
fn a_unit_switches_all_its_outputs_by_status_label_or_toggle() {
    let (rig, mut host) = start(
        r#"[item."unit:a/valve"]
        channel = ["io.do0", "io.do7"]
        invert = ["io.do7"]
        status-labels = { 0 = "closed", 1 = "open" }"#,
    );
    let action = rig.ask("action unit:a/valve OPEN");
    assert_eq!((&action["status"], &action["exit_code"]), (&json!("completed"), &json!(0)));
    let stations: Vec<_> = action["times"].as_object().unwrap().keys().collect();
    assert_eq!(stations, ["created", "pending", "queued", "running", "completed"]);
    assert_eq!(rig.ask("get unit:a/valve")["status"], 1);
    host.wait_for_value("io.di0", true);
    assert_eq!(rig.ask("get io.do7")["value"], false);

    assert_eq!(rig.ask("action unit:a/valve 1")["status"], "ignored");
    assert_eq!(rig.ask("action unit:a/valve toggle")["target_status"], 0);
    assert_eq!(rig.ask("items a").as_array().unwrap().len(), 1);
    for (line, code, message) in [
        ("action unit:a/valve opn", 2, "did you mean \"open\""),
        ("action unit:a/valve 2", 2, "0 to 1"),
        ("action unit:a/valv 1", 2, "did you mean \"unit:a/valve\""),
        ("action sensor:io/di0 1", 2, "only units"),
        ("action unit:io/do0 1", 1, "already has a writer, the item unit:a/valve"),
        ("set io.do0 on", 1, "already has a writer, the item unit:a/valve"),
    ] {
        assert_contains(&rig.shell(line).exits(code).stderr, &[message]);
    }

    rig.ask("force io.do0 on");
    wait_for_item(&rig, "unit:a/valve", -1, Value::Null, "fault");
    assert_contains(&rig.shell("action unit:a/valve closed").exits(1).stderr, &["is forced"]);
    rig.ask("stop");
    assert_contains(&rig.shell("action unit:a/valve open").exits(1).stdout, &["refused"]);
    assert_contains(&rig.shell("audit").stdout, &["action unit:a/valve to open: REFUSED"]);
}

#[test]
fn analog_units_take_values_whether_named_or_a_channels_own() {
    let (rig, mut host) =
        start("[item.\"unit:a/fan\"]\nchannel = \"io.ao0\"\nscale = 10\nvalid.max = 100");
    assert_contains(&rig.shell("action unit:a/fan on").exits(2).stderr, &["give a value"]);
    assert_contains(&rig.shell("action unit:a/fan on 101").exits(2).stderr, &["valid values"]);
    rig.ask("action unit:a/fan on 33");
    host.wait_for_value("io.ai0", 3.3);
    rig.ask("action unit:a/fan off");
    wait_for_item(&rig, "unit:a/fan", 0, json!(0.0), "good");
    assert_eq!(rig.ask("action unit:a/fan toggle")["target_value"], 33.0);

    assert_eq!(rig.ask("action unit:io/ao1 1 -7")["status"], "completed");
    assert_eq!(rig.ask("get unit:io/ao1")["value"], -7.0);
    assert_eq!(rig.ask("action unit:io/do1 toggle")["status"], "completed");
    assert_eq!(rig.ask("get io.do1")["value"], true);
}

#[test]
fn sensors_scale_combine_debounce_fail_and_expire() {
    let (rig, _host) = start(
        r#"[item]
        "sensor:a/level" = { channel = "io.ai0", scale = 0.1, offset = 5, valid.max = 50, dead-band = 1, expires = "2s" }
        "sensor:a/mean" = { channel = ["io.ai1", "io.ai2", "io.ai3"], max-difference = 5 }
        "sensor:a/dry" = { channel = "io.di0", invert = true, debounce-off = "1s" }"#,
    );
    rig.ask("set io.ao0 203");
    wait_for_item(&rig, "sensor:a/level", 1, json!(25.3), "good");
    rig.ask("force io.ai0 209");
    wait_for_item(&rig, "sensor:a/level", 1, json!(25.3), "forced");
    let mut level = watch(&rig, "sensor:a/level");
    rig.ask("force io.ai0 900");
    level.wait_for_event(json!({ "status": -1, "value": 25.3, "quality": "fault" }));
    level.wait_for_event(json!({ "status": -1, "value": null }));

    ["ai1 20", "ai2 85", "ai3 22"].iter().for_each(|it| drop(rig.ask(&format!("force io.{it}"))));
    wait_for_item(&rig, "sensor:a/mean", 1, json!(21.0), "forced");

    wait_for_item(&rig, "sensor:a/dry", 1, json!(1.0), "good");
    let began = Instant::now();
    rig.ask("set io.do0 on");
    wait_for_item(&rig, "sensor:a/dry", 1, json!(0.0), "good");
    assert!(began.elapsed() >= Duration::from_secs(1));
}

#[test]
fn auto_off_and_missing_feedback_each_switch_a_unit_off() {
    let (rig, mut host) = start(
        r#"[item]
        "unit:a/light" = { channel = "io.do0", feedback = "io.di0", auto-off = "500ms", action-timeout = "1m" }
        "unit:a/pump" = { channel = "io.do1", feedback = "io.di2", action-timeout = "2s" }"#,
    );
    let mut light = watch(&rig, "unit:a/light");
    rig.ask("action unit:a/light on");
    light.wait_for_event(json!({ "event": "action", "target_status": 0, "status": "completed" }));
    assert_eq!(rig.ask("get io.di0")["value"], false);

    let failed = rig.shell("action unit:a/pump on").exits(1);
    assert_contains(&failed.stderr, &["its feedback had not followed"]);
    host.wait_for_value("io.di1", true);
    host.wait_for_value("io.di1", false);
}

#[test]
fn a_motor_runs_for_its_steps_with_its_direction_set_first() {
    let (rig, mut host) = start(
        r#"[item."unit:a/gate"]
        channel = "io.do0"
        direction = "io.do1"
        steps = ["600ms", "400ms", "30m"]
        action-timeout = "1m""#,
    );
    assert_eq!(rig.ask("get unit:a/gate")["quality"], "stale");
    let times = &rig.ask("action unit:a/gate 2")["times"];
    assert!(times["completed"].as_f64().unwrap() - times["running"].as_f64().unwrap() >= 1.0);
    wait_for_item(&rig, "unit:a/gate", 2, Value::Null, "good");
    assert_eq!(rig.shell("action unit:a/gate 3 --json").exits(1).json()["exit_code"], 4);
    rig.ask("action unit:a/gate 0");

    rig.ask("set io.do2 on");
    host.wait_for_value("io.do2", true);
    let writes = host.events().iter().filter(|it| it["name"] == "io.do0" || it["name"] == "io.do1");
    let writes = writes.skip_while(|event| event["value"] == false);
    let writes: Vec<_> = writes.map(|event| json!([event["name"], event["value"]])).collect();
    let [power, up] = ["io.do0", "io.do1"];
    assert_eq!(
        json!(writes),
        json!([
            [up, true],
            [power, true],
            [power, false],
            [up, false],
            [power, true],
            [power, false]
        ])
    );
}

#[test]
fn a_stop_a_restart_or_a_force_ends_a_move_and_nothing_resumes() {
    let (rig, mut host) = start(SLOW_MOTOR);
    let mut gate = watch(&rig, "unit:a/gate");
    for lines in [&["stop", "start"][..], &["restart io"], &["force io.do1 off", "unforce --all"]] {
        let running = rig.ask("action unit:a/gate 1 --wait 0s");
        host.wait_for_value("io.di0", true);
        let is_force = lines[0].starts_with("force");
        let queued = (!is_force).then(|| rig.ask("action unit:a/gate 2 --wait 0s"));
        gate.forget_events();
        host.forget_events();

        rig.ask(lines[0]);
        let status = if lines[0] == "stop" { "terminated" } else { "failed" };
        gate.wait_for_event(json!({ "id": running["id"], "status": status }));
        if let Some(queued) = queued {
            gate.wait_for_event(json!({ "id": queued["id"], "status": "canceled" }));
        }
        lines[1..].iter().for_each(|line| drop(rig.ask(line)));
        host.wait_for_value("io.di0", false);
        rig.let_scans_pass();
        assert_eq!(rig.ask("get io.do0")["value"], false, "{lines:?}");
        wait_for_item(&rig, "unit:a/gate", 0, Value::Null, "stale");
        host.forget_events();
    }
}

#[test]
fn the_items_threads_sleep_while_a_motor_runs_and_nothing_changes() {
    let (rig, mut host) = start(SLOW_MOTOR);
    rig.ask("action unit:a/gate 1 --wait 0s");
    host.wait_for_value("io.di0", true);
    let wakes = || -> Vec<String> {
        let tasks = std::fs::read_dir(format!("/proc/{}/task", host.scan_process())).unwrap();
        let statuses =
            tasks.filter_map(|it| std::fs::read_to_string(it.ok()?.path().join("status")).ok());
        let of_items = statuses.filter(|status| status.starts_with("Name:\titem"));
        of_items
            .map(|it| it.lines().find(|line| line.starts_with("voluntary")).unwrap().into())
            .collect()
    };
    assert_eq!(wakes().len(), 2);
    wait_until("two seconds without a wake", || {
        let before = wakes();
        std::thread::sleep(Duration::from_secs(2));
        wakes() == before
    });
}

#[test]
fn a_reload_disturbs_only_the_items_whose_channels_changed() {
    let lamps = "[item.\"unit:a/lamp\"]\nchannel = \"io.do2\"\n[item.\"unit:a/old\"]\nchannel = \"io.do3\"\n";
    let (rig, mut host) = start(&format!("{SLOW_MOTOR}{lamps}"));
    rig.ask("action unit:a/gate 1 --wait 0s");
    ["lamp", "old"].iter().for_each(|it| drop(rig.ask(&format!("action unit:a/{it} on"))));
    ["io.di0", "io.di2", "io.di3"].iter().for_each(|input| host.wait_for_value(input, true));
    let mut old = watch(&rig, "unit:a/old");
    host.forget_events();
    let before = host.events().len();

    let lamps = lamps.replace("a/old", "a/new").replace("do2\"", "do2\"\ndescription = \"Hall\"");
    rig.site(&format!("{}{SLOW_MOTOR}{lamps}", BENCH.replace("30s", "31s")));
    assert_eq!(rig.ask("reload")["swapped"], json!(["io"]));
    old.wait_for_event(json!({ "event": "item-removed" }));
    host.wait_for_value("io.do3", false);
    rig.ask("action unit:a/new on");
    assert_eq!(rig.ask("get unit:a/gate")["target_status"], 1);
    let events = &host.events()[before..];
    assert!(events.iter().all(|it| it["name"] != "io.do0" && it["name"] != "io.do2"), "{events:?}");
}

#[test]
fn an_action_completes_only_when_its_device_has_taken_the_write() {
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    let rig = Rig::new();
    rig.site(&format!(
        r#"
        [provider.skid]
        plugin = "modbus"
        budget = "1s"
        timeout = "30s"
        period = "10m"
        config.points = [{{ name = "pump", at = "c0", output = true }}]
        grant.link = {{ modbus = "tcp:{}", unit = 1, write = ["c0"], safe = {{ c0 = 0 }} }}
        [item."unit:a/pump"]
        provider = "skid"
        action-timeout = "1m"
        "#,
        device.address()
    ));
    let mut host = rig.run();
    host.wait_for_value("skid.pump", false);
    device.set_delay(Duration::from_millis(100));
    for status in [1, 0] {
        let times = &rig.ask(&format!("action unit:a/pump {status}"))["times"];
        assert!(times["completed"].as_f64().unwrap() - times["running"].as_f64().unwrap() >= 0.1);
        assert_eq!(device.get(Table::Coils, 0), status);
    }
    device.health().unplug();
    assert_eq!(rig.shell("action unit:a/pump on --json").exits(1).json()["status"], "failed");
}
