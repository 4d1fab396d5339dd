//! Misbehaviour that is no fault: the host bounds it, and the provider runs on.

use std::time::Instant;

use dinrail_host::limits::{EVENTS_PER_SECOND, LOGS_PER_SECOND};
use serde_json::json;

use crate::support::{ROOMY, Trial, assert_contains};

#[test]
fn floods_are_cut_to_the_stated_rates_and_the_rest_is_counted() {
    let began = Instant::now();
    let mut trial = Trial::energised("floods", ROOMY);
    trial.rig.set("trigger", "1");
    let dropped = trial.host.wait_for_event(json!({ "event": "dropped", "provider": "suspect" }));
    assert!(dropped["count"].as_u64().unwrap() > 0);
    assert_eq!(trial.rig.get("relay"), "1");

    let finished = trial.end();
    let seconds_with_burst = began.elapsed().as_secs_f64() + 1.1;
    for (kind, rate) in [("log", LOGS_PER_SECOND), ("report", EVENTS_PER_SECOND)] {
        let events = finished.events(kind);
        let count = events.iter().filter(|event| event["provider"] == "suspect").count() as f64;
        assert!((1.0..=f64::from(rate) * seconds_with_burst).contains(&count), "{count} of {kind}");
    }
}

#[test]
fn text_from_a_plugin_stays_text() {
    let mut trial = Trial::energised("terminal-escapes", ROOMY);
    let mut shown = String::new();
    for arguments in [
        &["plugin", "inspect", "plugins/terminal-escapes.wasm"][..],
        &["plugin", "inspect", "plugins/terminal-escapes.wasm", "--json"],
        &["check", "site.toml"],
        &["check", "site.toml", "--json"],
    ] {
        let finished = trial.rig.dinrail(arguments).exits(0);
        shown += &(finished.stdout + &finished.stderr);
    }
    trial.rig.set("trigger", "1");
    trial.host.wait_for_state("suspect", "offline");
    trial.rig.wait_for_file("relay", "0");
    let finished = trial.end();
    assert_contains(&finished.stderr, &[r"suspect says: \u{1b}[2J", r"\r\nFORGED", "denied"]);

    shown += &(finished.stdout + &finished.stderr);
    for line in shown.split('\n') {
        let raw = line.contains(|c: char| c.is_control() || c == '\u{202e}');
        assert!(!raw && !line.starts_with("FORGED"), "{line:?}");
    }
}

#[test]
fn not_a_number_is_never_a_good_value() {
    let mut trial = Trial::energised("not-a-number", ROOMY);
    trial.host.wait_for_value("suspect.level", 1.0);
    trial.host.forget_events();
    trial.rig.set("trigger", "1");
    trial.host.wait_for_quality("suspect.level", "fault");
    trial.host.wait_for_value("suspect.trigger", true);
    assert_eq!(trial.rig.get("relay"), "1");
    trial.rig.set("trigger", "0");
    trial.host.wait_for_value("suspect.level", 1.0);
    trial.end();
}

#[test]
fn a_provider_that_runs_out_of_device_handles_gets_an_error() {
    let mut trial = Trial::energised("handle-hog", "budget = \"20s\"\ntimeout = \"60s\"");
    let [(_, too_many), (_, after_closing)] = &trial.attempts()[..] else { panic!() };
    assert_contains(too_many, &["Invalid", "over the limit of 4096 open handles"]);
    assert_eq!(after_closing, "allowed");
    assert_eq!(trial.rig.get("relay"), "1");
    trial.end();
}

#[test]
fn errors_make_a_provider_offline_and_safe_but_never_quarantined() {
    let mut trial = Trial::energised("returns-errors", &format!("{ROOMY}quarantine-after = 1"));
    for _ in 0..2 {
        trial.host.forget_events();
        trial.rig.set("trigger", "1");
        let report = trial.host.wait_for_state("suspect", "offline");
        assert_contains(report["reason"].as_str().unwrap(), &["the cable is out"]);
        trial.rig.wait_for_file("relay", "0");
        trial.rig.set("trigger", "0").wait_for_file("relay", "1");
    }
    trial.end();
}
