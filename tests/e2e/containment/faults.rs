//! Each way to fault while the site runs.

use dinrail_host::State;
use serde_json::{Value, json};

use super::TRAPPED;
use crate::support::{Embedded, ROOMY, Rig, Trial, assert_contains};

const SMALL_BUDGET: &str = "budget = \"50ms\"\ntimeout = \"60s\"\n";
const SHORT_TIMEOUT: &str = "budget = \"20s\"\ntimeout = \"500ms\"\n";
/// For a guest that must work hard to reach its fault, even in an interpreter.
const AMPLE: &str = "budget = \"20s\"\ntimeout = \"60s\"\n";
/// The guest's `safe-state` lies, so only the host can clear the relay. That then stays off to be seen.
const ONE_FAULT: &str = "config.lie = true\nquarantine-after = 1\n";
/// A fault that the host finds in what was returned has no backtrace.
const RETURNED: &str = "";

#[track_caller]
fn assert_report(report: &Value, cause: &str, call: &str, frame: &str) {
    assert_contains(report["reason"].as_str().unwrap(), &[cause, &format!(" in {call}")]);
    assert_eq!(report["call"], call);
    match frame {
        RETURNED => assert_eq!(report["backtrace"], Value::Null),
        frame => assert_contains(&report["backtrace"].to_string(), &[frame]),
    }
}

fn faults_with_its_relay_on(guest: &str, limits: &str, cause: &str, call: &str, frame: &str) {
    let mut trial = Trial::energised(guest, &format!("{limits}{ONE_FAULT}"));
    trial.host.forget_events();
    let report = trial.provoke();
    assert_report(&report, cause, call, frame);
    trial.host.wait_for_quality("suspect.trigger", "fault");
    trial.host.wait_for_state("suspect", "quarantined");
    trial.host.wait_for_event(json!({ "message": "left the relay as it was" }));
    trial.rig.wait_for_file("relay", "0");
    assert_contains(&trial.end().stderr, &["suspect: faulted", cause, frame]);
}

fn faults_in_a_read(guest: &str, cause: &str, frame: &str) {
    faults_with_its_relay_on(guest, AMPLE, cause, "read-inputs", frame);
}

fn waits_too_long(guest: &str, frame: &str) {
    faults_with_its_relay_on(guest, SHORT_TIMEOUT, "over its 500ms timeout", "read-inputs", frame);
}

/// An earlier run has left the relay on.
fn faults_as_it_starts(guest: &str, cause: &str, call: &str, frame: &str) {
    let limits = if cause.contains("budget") { ROOMY } else { AMPLE };
    let rig = Rig::trial(guest, &format!("{limits}{ONE_FAULT}"));
    rig.set("trigger", "1").set("relay", "1");
    let mut trial = Trial::start(rig);
    assert_report(&trial.host.wait_for_state("suspect", "faulted"), cause, call, frame);
    trial.host.wait_for_state("suspect", "quarantined");
    trial.rig.wait_for_file("relay", "0");
    trial.end();
}

fn faults_in_shutdown(guest: &str, cause: &str, frame: &str) {
    let trial = Trial::energised(guest, &format!("{ROOMY}{ONE_FAULT}"));
    trial.rig.set("trigger", "1");
    trial.rig.assert_neighbour_runs();
    let finished = trial.end();
    let events = finished.events("provider");
    match events.iter().find(|event| event["state"] == "faulted") {
        Some(report) => assert_report(report, cause, "shutdown", frame),
        // On a busy machine the host's patience ends before the budget does.
        None => assert!(cause.contains("budget") && finished.stderr.contains("left behind")),
    }
    assert!(
        !events.iter().any(|event| event["state"] == "quarantined"),
        "it waits, though told to end"
    );
}

fn faults_in_a_command(guest: &str, cause: &str, frame: &str) {
    let trial = Embedded::energised(guest, &format!("{ROOMY}{ONE_FAULT}"));
    let error = trial.host.command("suspect", "help", json!({})).unwrap_err();
    assert_contains(&error.to_string(), &[cause]);
    assert_report(&trial.wait_for_event(json!({ "state": "faulted" })), cause, "command", frame);
    trial.wait_for_state(State::Quarantined);
    trial.rig.wait_for_file("relay", "0");
    trial.assert_neighbour_runs();
}

cases! { faults_with_its_relay_on;
    spin_in_read: "spin-in-read-inputs", SMALL_BUDGET, "over its 50ms budget", "read-inputs", "misbehave::spin";
    spin_in_write: "spin-in-write-outputs", SMALL_BUDGET, "over its 50ms budget", "write-outputs", "misbehave::spin";
    spin_in_hostcalls: "spin-in-hostcalls", SMALL_BUDGET, "over its 50ms budget", "read-inputs", "hammer";
    trap_in_write: "trap-in-write-outputs", ROOMY, TRAPPED, "write-outputs", "misbehave::trap";
}

cases! { faults_in_a_read;
    trap_in_read: "trap-in-read-inputs", TRAPPED, "misbehave::trap";
    panic: "panics", "the valve table has no row 7", "give_up";
    out_of_bounds: "out-of-bounds", "out of bounds memory access", "stray";
    stack_exhaustion: "stack-hog", "over its 512 KiB stack", "recurse";
    memory_exhaustion: "memory-hog", "over its 64.0 MiB memory limit", "hoard";
    handle_exhaustion: "wasi-handle-hog", "over the limit of 4096 handles", "hoard";
    too_much_randomness: "random-hog", "exceeds", "hoard";
    huge_hostcall: "huge-hostcall", "over the limit of 4 MiB", "shout";
    huge_result: "huge-result", "over the limit of 4 MiB", RETURNED;
    wasi_exit: "wasi-exits", "exit", "leave";
    too_few_inputs: "too-few-inputs", "returned 0 values for its 1 digital input", RETURNED;
    too_many_inputs: "too-many-inputs", "returned 3 values for its 0 analog input", RETURNED;
    phantom_fault: "phantom-fault", "4294967295, which it does not have", RETURNED;
}

cases! { waits_too_long;
    endless_sleep: "sleeps-for-ever", "doze";
    wasi_block: "wasi-blocks", "wait";
    wasi_poll: "wasi-polls", "wait";
    wasi_naps: "wasi-naps", "doze";
}

cases! { faults_as_it_starts;
    spin_in_default_config: "spin-in-default-config", "over its 1s budget", "default-config", "misbehave::spin";
    spin_in_validate: "spin-in-validate", "over its 1s budget", "validate", "misbehave::spin";
    spin_in_requests: "spin-in-requests", "over its 1s budget", "requests", "misbehave::spin";
    spin_in_initialize: "spin-in-initialize", "over its 1s budget", "initialize", "misbehave::spin";
    spin_in_safe_state: "spin-in-safe-state", "over its 1s budget", "safe-state", "misbehave::spin";
    trap_in_default_config: "trap-in-default-config", TRAPPED, "default-config", "misbehave::trap";
    trap_in_validate: "trap-in-validate", TRAPPED, "validate", "misbehave::trap";
    trap_in_requests: "trap-in-requests", TRAPPED, "requests", "misbehave::trap";
    trap_in_initialize: "trap-in-initialize", TRAPPED, "initialize", "misbehave::trap";
    trap_in_safe_state: "trap-in-safe-state", TRAPPED, "safe-state", "misbehave::trap";
    malformed_json: "malformed-json", "returned malformed JSON", "default-config", RETURNED;
    huge_name: "huge-name", "x…\", which is not 1 to 64 letters", "initialize", RETURNED;
    duplicate_names: "duplicate-names", "declared the channel relay twice", "initialize", RETURNED;
    too_many_channels: "too-many-channels", "over the limit of 16384", "initialize", RETURNED;
    impossible_range: "impossible-range", "impossible range for the channel valve", "initialize", RETURNED;
}

cases! { faults_in_shutdown;
    spin_in_shutdown: "spin-in-shutdown", "over its 1s budget", "misbehave::spin";
    trap_in_shutdown: "trap-in-shutdown", TRAPPED, "misbehave::trap";
}

cases! { faults_in_a_command;
    spin_in_command: "spin-in-command", "over its 1s budget", "misbehave::spin";
    trap_in_command: "trap-in-command", TRAPPED, "misbehave::trap";
}
