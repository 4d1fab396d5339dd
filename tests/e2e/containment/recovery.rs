//! What follows a fault.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::{ROOMY, Trial, assert_contains, wait_until};

fn trapper(settings: &str) -> Trial {
    Trial::energised("trap-in-read-inputs", &format!("{ROOMY}{settings}"))
}

/// The suspect's states, and the calls that it has logged.
fn story(events: &[Value]) -> Vec<&str> {
    let own = |event: &&Value| event["name"] == "suspect" || event["provider"] == "suspect";
    let words = events.iter().filter(own);
    words.filter_map(|event| event["state"].as_str().or(event["message"].as_str())).collect()
}

#[test]
fn a_fresh_instance_makes_safe_what_only_the_plugin_can() {
    // The host has no value of its own for this relay.
    let mut trial = trapper(
        r#"quarantine-after = 1
        grant.files = { sysfs = "files", read = ["trigger"], write = ["relay"], safe = "hold" }"#,
    );
    trial.provoke();
    trial.host.wait_for_state("suspect", "quarantined");
    assert_eq!(trial.rig.get("relay"), "0");
    let first = ["starting", "initialize", "safe-state", "running", "faulted"];
    let fresh = ["initialize", "safe-state", "shutdown", "quarantined"];
    assert_eq!(story(trial.host.events()), [&first[..], &fresh].concat());
    trial.end();
}

#[test]
fn a_faulted_provider_is_restarted_and_drives_its_outputs_again() {
    let mut trial = trapper("quarantine-after = \"never\"");
    trial.host.forget_events();
    trial.provoke();
    trial.rig.wait_for_file("relay", "0");
    trial.rig.set("trigger", "0");
    trial.host.wait_for_state("suspect", "running");
    trial.host.wait_for_value("suspect.trigger", false);
    trial.rig.wait_for_file("relay", "1");
    trial.end();
}

#[test]
fn restarts_back_off_until_a_quarantine_that_a_reload_ends() {
    let mut trial = trapper("restart-delay = \"100ms\"");
    let began = Instant::now();
    trial.provoke();
    let report = trial.host.wait_for_state("suspect", "quarantined");
    assert!(began.elapsed() >= Duration::from_millis(100 + 200 + 400 + 800));
    assert_contains(report["reason"].as_str().unwrap(), &["5 faults", "trapped", "dinrail reload"]);

    trial.rig.set("trigger", "0").assert_neighbour_runs();
    let story = story(trial.host.events());
    assert_eq!(story.iter().filter(|word| **word == "faulted").count(), 5);
    assert_eq!((story.last(), trial.rig.get("relay")), (Some(&"quarantined"), "0".into()));

    trial.rig.dinrail(&["reload"]).exits(0);
    trial.rig.wait_for_file("relay", "1");
    trial.end();
}

#[test]
fn on_fault_stop_makes_the_whole_site_safe_and_still_reads_inputs() {
    let mut trial = trapper("on-fault = \"stop\"\nquarantine-after = \"never\"");
    trial.rig.set("neighbour/trigger", "1").wait_for_file("neighbour/relay", "1");
    trial.host.forget_events();
    trial.provoke();
    trial.host.wait_for_event(json!({ "mode": "stop", "reason": "suspect faulted" }));
    trial.rig.wait_for_file("relay", "0");
    trial.rig.wait_for_file("neighbour/relay", "0");

    trial.rig.set("trigger", "0");
    trial.host.wait_for_state("suspect", "running");
    for level in [false, true] {
        trial.rig.set("neighbour/trigger", &u8::from(level).to_string());
        trial.host.wait_for_value("neighbour.trigger", level);
    }
    assert_eq!([trial.rig.get("relay"), trial.rig.get("neighbour/relay")], ["0", "0"]);
    trial.host.terminate().exits(0);
}

#[test]
fn on_fault_virtual_marks_the_inputs_simulated_until_a_reload() {
    let mut trial = trapper("on-fault = \"virtual\"\nrestart-delay = \"1ms\"");
    trial.provoke();
    assert_eq!(trial.host.wait_for_quality("suspect.trigger", "simulated")["value"], false);
    trial.rig.wait_for_file("relay", "0");
    trial.rig.set("trigger", "0").assert_neighbour_runs();
    wait_until("the fresh instance", || story(trial.host.events()).last() == Some(&"shutdown"));
    assert_eq!(trial.rig.get("relay"), "0");

    trial.host.forget_events();
    trial.rig.dinrail(&["reload"]).exits(0);
    trial.host.wait_for_value("suspect.trigger", false);
    trial.rig.wait_for_file("relay", "1");
    trial.end();
}
