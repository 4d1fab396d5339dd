//! The scan process carries on, stops and ends while its guardian hangs.

use std::fs;
use std::time::{Duration, Instant};

use rustix::process::{Signal, kill_process};
use serde_json::json;

use crate::support::{Rig, Running, wait_until};

/// The input is a link, and a pattern gives the safe values: both take more than an open file.
const SITE: &str = r#"
link = [{ from = "io.switch", to = "io.relay" }]
[provider.io]
plugin = "sysfs"
budget = "1s"
timeout = "60s"
stale-after = "10m"
config.files = [
  { name = "switch", path = "alias", type = "digital" },
  { name = "relay", path = "relay", type = "digital", output = true },
  { name = "lamp", path = "relay2", type = "digital", output = true },
]
grant.files = { sysfs = "files", read = ["alias", "switch"], write = ["relay*"], safe = { "relay*" = "0" } }
"#;

fn hung_with_the_relay_on() -> (Running, Rig) {
    let rig = Rig::new();
    rig.site(SITE).set("switch", "1").set("relay", "0").set("relay2", "0");
    std::os::unix::fs::symlink("switch", rig.path("files/alias")).unwrap();
    let mut host = rig.run();
    rig.wait_for_file("relay", "1");
    host.wait_for_state("io", "running");
    host.forget_events();
    kill_process(host.guardian(), Signal::STOP).unwrap();
    (host, rig)
}

#[test]
fn files_are_driven_a_lease_ends_and_a_stop_lands() {
    let (mut host, rig) = hung_with_the_relay_on();
    // Ordinary files are checked again each second.
    let began = Instant::now();
    while began.elapsed() < Duration::from_millis(2500) {
        for level in ["0", "1"] {
            rig.set("switch", level).wait_for_file("relay", level);
        }
    }
    rig.dinrail(&["set", "io.lamp", "on", "--lease", "2s"]).exits(0);
    rig.wait_for_file("relay2", "1");
    rig.wait_for_file("relay2", "0");

    rig.dinrail(&["stop"]).exits(0);
    assert_eq!(host.wait_for_event(json!({ "event": "safe" }))["done"], true);
    assert_eq!(rig.get("relay"), "0");
    rig.dinrail(&["start"]).exits(0);
    rig.wait_for_file("relay", "1");
    assert_eq!(rig.dinrail(&["status", "--json"]).exits(0).json()["providers"][0]["faults"], 0);

    kill_process(host.guardian(), Signal::CONT).unwrap();
    assert!(host.terminate().exits(0).events("lost").is_empty());
}

#[test]
fn a_file_that_cannot_be_opened_is_an_error_until_the_guardian_wakes() {
    let (host, rig) = hung_with_the_relay_on();
    rig.write("new", "1");
    fs::rename(rig.path("new"), rig.path("files/switch")).unwrap();
    rig.wait_for_file("relay", "0");
    kill_process(host.guardian(), Signal::CONT).unwrap();
    rig.wait_for_file("relay", "1");
    host.terminate().exits(0);
}

#[test]
fn the_scan_process_shuts_down_by_itself() {
    let (host, rig) = hung_with_the_relay_on();
    kill_process(host.scan_process(), Signal::TERM).unwrap();
    let status = format!("/proc/{}/status", host.scan_process().as_raw_pid());
    wait_until("it to end", || fs::read_to_string(&status).unwrap().contains("zombie"));
    assert_eq!(rig.get("relay"), "0");
}
