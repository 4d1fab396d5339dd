//! Large maps, ignored blocks, and units that have only outputs.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use dinrail_host::grant::modbus::Reply;
use dinrail_host::grant::modbus::Table::{Coils, HoldingRegisters};

use super::{Site, spaced, was_ever};
use crate::support::{assert_contains, wait_until};

const PUMP: &str = r#"config.points = [{ name = "pump", at = "c0", output = true }]"#;
const PUMP_GRANT: &str = r#"write = ["c0"], safe = { c0 = 0 }"#;
/// What a gateway says of a unit that leaves a request unanswered.
const NO_ANSWER: Reply = Reply::Exception(11);

#[test]
fn a_map_that_takes_longer_than_the_timeout_is_read_over_several_calls() {
    let site = Site::new();
    site.device.set_delay(Duration::from_millis(100));
    let keys = format!("budget = \"5s\"\ntimeout = \"3s\"\n{}", spaced(50, 10, "offset = 1"));
    let mut host = site.write(&keys, r#"read = ["h0-490"]"#).run();
    host.wait_for_value("m.p49", 1.0);
    for at in [0, 490] {
        site.device.set(HoldingRegisters, at, &[6]);
    }
    host.wait_for_value("m.p0", 7.0);
    host.wait_for_value("m.p49", 7.0);
    assert!(!was_ever(&mut host, "offline"));
}

#[test]
fn a_point_that_waits_longer_than_max_age_for_its_turn_is_at_fault() {
    let site = Site::new();
    site.device.set_delay(Duration::from_millis(100));
    let keys = "config.read-time = \"50ms\"\nconfig.max-age = \"300ms\"\n";
    let mut host =
        site.run(&format!("{keys}{}", spaced(10, 10, "offset = 1")), r#"read = ["h0-90"]"#);
    host.wait_for_value("m.p0", 1.0);
    wait_until("the reason", || host.log().contains("p0 is at fault: not read within `max-age`"));
    host.forget_events();
    host.wait_for_value("m.p0", 1.0);
}

#[test]
fn a_block_that_gets_no_answer_faults_only_its_own_points() {
    let (site, ignores) = (Site::new(), Arc::new(AtomicBool::new(true)));
    let still = ignores.clone();
    site.device.on_request(move |request| match request.address {
        0 if still.load(SeqCst) => Ok(NO_ANSWER),
        _ => Ok(request.reply(&[5])),
    });
    let mut host = site.run(&spaced(3, 10, "offset = 1"), r#"read = ["h0-20"]"#);
    host.wait_for_value("m.p2", 6.0);
    wait_until("the reason", || host.log().contains("p0 is at fault: reading h0"));
    ignores.store(false, SeqCst);
    host.wait_for_value("m.p0", 6.0);
    assert!(!was_ever(&mut host, "offline"));
}

#[test]
fn the_death_of_a_unit_with_only_outputs_is_seen_and_voids_its_requests() {
    let site = Site::new();
    let mut host = site.run(&format!("config.refresh = \"0s\"\n{PUMP}"), PUMP_GRANT);
    site.tell(&["set", "m.pump", "on"]);
    wait_until("the pump", || site.device.get(Coils, 0) == 1);
    site.device.health().unplug();
    assert_contains(host.wait_for_state("m", "offline")["reason"].as_str().unwrap(), &["c0"]);
    host.forget_events();
    site.device.health().restore();
    host.wait_for_value("m.pump", false);
    assert_eq!(site.device.get(Coils, 0), 0);
}

#[test]
fn a_unit_that_ignores_reads_of_its_outputs_keeps_running() {
    let site = Site::new();
    site.device.on_request(|request| match request.written.is_empty() {
        true => Ok(NO_ANSWER),
        false => Ok(Reply::Written),
    });
    let mut host = site.run(&format!("config.refresh = \"1h\"\n{PUMP}"), PUMP_GRANT);
    site.tell(&["set", "m.pump", "on"]);
    wait_until("the pump", || site.device.take_requests().iter().any(|it| it.written == [1]));
    assert!(!was_ever(&mut host, "offline"));
    site.device.health().unplug();
    host.wait_for_state("m", "offline");
}

#[test]
fn five_hundred_points_fit_the_default_budget() {
    let site = Site::new();
    let points = spaced(500, 2, r#"type = "i32", scale = 0.1, min = -10, max = 10"#);
    site.write(&points, r#"read = ["h0-999"]"#);
    let report = site.ask(&["plugin", "test", "modbus", "--site", "site.toml"]);
    let checks = report["checks"].as_array().unwrap();
    let budget = checks.iter().find(|check| check["check"] == "budget").unwrap();
    assert!(budget["result"] == "pass" || budget["result"] == "warn", "{budget}");
}
