//! The safe state holds when either of the host's processes dies, with an output on.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::support::{ROOMY, Rig, Trial, assert_contains, wait_until};

fn proc(pid: Pid, name: &str) -> String {
    format!("/proc/{}/{name}", pid.as_raw_pid())
}

/// Signals the scan process, and gives the guardian's report once it has started another.
fn lose_scan_process(trial: &mut Trial, signal: Signal) -> Value {
    let pid = trial.host.scan_process();
    trial.host.forget_events();
    kill_process(pid, signal).unwrap();
    let report = trial.host.wait_for_event(json!({ "event": "lost", "pid": pid.as_raw_pid() }));
    assert_ne!(trial.host.wait_for_scan_process(), pid);
    wait_until("the old process to be reaped", || !fs::exists(proc(pid, "")).unwrap());
    report
}

fn is_rescued_from(signal: Signal, reason: &str) {
    // The link toggles, and its state dies with the process. So the relay stays off to be seen.
    let rig = Rig::trial("healthy", ROOMY);
    rig.edit_site("stall-after = \"60s\"", "stall-after = \"2s\"");
    rig.edit_site("to = \"suspect.relay\"", "to = \"suspect.relay\", mode = \"flip-falling\"");
    let mut trial = Trial::start(rig);
    trial.host.wait_for_value("switch.trigger", true);
    trial.host.wait_for_state("suspect", "running");
    trial.rig.set("switch/trigger", "0").wait_for_file("relay", "1");

    let before = trial.host.events().len();
    let report = lose_scan_process(&mut trial, signal);
    assert_contains(report["reason"].as_str().unwrap(), &[reason]);
    assert_eq!(trial.rig.get("relay"), "0");
    let mut rescue =
        trial.host.events()[before..].iter().take_while(|event| event["event"] != "started");
    let safe = json!({ "event": "safe", "provider": "suspect", "grant": "files", "done": true });
    assert!(rescue.any(|event| *event == safe), "it was left to the next scan process");

    trial.rig.assert_neighbour_runs();
    trial.host.terminate().exits(0);
}

#[test]
fn a_killed_scan_process_is_made_safe_and_restarted() {
    is_rescued_from(Signal::KILL, "SIGKILL");
}

#[test]
fn an_aborted_scan_process_is_made_safe_and_restarted() {
    is_rescued_from(Signal::ABORT, "SIGABRT");
}

#[test]
fn a_terminated_scan_process_is_made_safe_and_restarted() {
    is_rescued_from(Signal::TERM, "exit status: 0");
}

#[test]
fn a_frozen_scan_process_is_ended_made_safe_and_restarted() {
    is_rescued_from(Signal::STOP, "stopped scanning");
}

#[test]
fn a_restarted_scan_process_runs_the_same_site_whatever_became_of_the_files() {
    let mut trial = Trial::energised("healthy", ROOMY);
    trial.rig.write("site.toml", "[half a").write("plugins/healthy.wasm", "");
    lose_scan_process(&mut trial, Signal::KILL);
    trial.rig.wait_for_file("relay", "1");
    trial.rig.assert_neighbour_runs();
    trial.host.terminate().exits(0);
}

#[test]
fn without_its_guardian_the_scan_process_goes_safe_and_exits() {
    // This plugin leaves its relay on, so the write is the host's.
    let Trial { host, rig } = Trial::energised("lies-in-safe-state", ROOMY);
    assert_contains(&host.end_with(Signal::KILL).stderr, &["the guardian has died"]);
    assert_eq!(rig.get("relay"), "0");
    rig.dinrail(&["run", "site.toml", "--for", "1ms"]).exits(0);
}

#[test]
fn a_frozen_scan_process_does_not_hold_up_the_shutdown() {
    let rig = Rig::trial("healthy", ROOMY);
    rig.edit_site("stall-after = \"60s\"", "stall-after = \"2s\"");
    let Trial { host, rig } = Trial::start(rig);
    rig.wait_for_file("relay", "1");
    kill_process(host.scan_process(), Signal::STOP).unwrap();
    host.terminate().exits(0);
    assert_eq!(rig.get("relay"), "0");
}

#[test]
fn a_stop_survives_the_scan_process() {
    let settings = format!("{ROOMY}on-fault = \"stop\"\nquarantine-after = \"never\"");
    let mut trial = Trial::energised("trap-in-read-inputs", &settings);
    trial.host.forget_events();
    trial.provoke();
    trial.rig.set("trigger", "0");
    trial.host.wait_for_state("suspect", "running");

    lose_scan_process(&mut trial, Signal::KILL);
    assert_eq!(trial.host.wait_for_event(json!({ "event": "mode" }))["mode"], "stop");
    trial.host.wait_for_value("switch.trigger", true);
    trial.rig.set("trigger", "0").set("neighbour/trigger", "1");
    trial.host.wait_for_value("neighbour.trigger", true);
    assert_eq!([trial.rig.get("relay"), trial.rig.get("neighbour/relay")], ["0", "0"]);
    trial.host.terminate().exits(0);
}

#[test]
fn two_hosts_cannot_share_a_state_folder() {
    let trial = Trial::energised("healthy", ROOMY);
    let second = trial.rig.dinrail(&["run", "site.toml", "--for", "1ms"]).exits(1);
    let first = format!("another dinrail (process {})", trial.host.guardian().as_raw_pid());
    assert_contains(&second.stderr, &[&first, "--state-dir"]);
    assert_eq!(trial.rig.get("relay"), "1");
    trial.rig.dinrail(&["reload"]).exits(0);
    trial.end();
}

#[test]
fn safe_works_from_cold_with_no_plugin_and_names_what_it_could_not_reach() {
    let rig = Rig::trial("healthy", ROOMY);
    fs::remove_dir_all(rig.path("plugins")).unwrap();
    rig.set("relay", "1").set("neighbour/relay", "1").dinrail(&["safe", "site.toml"]).exits(0);
    assert_eq!([rig.get("relay"), rig.get("neighbour/relay")], ["0", "0"]);

    fs::remove_file(rig.path("files/neighbour/relay")).unwrap();
    let partial = rig.set("relay", "1").dinrail(&["safe", "site.toml", "--timeout", "1s"]).exits(1);
    assert_contains(&partial.stderr, &["neighbour", "NOT written"]);
    rig.wait_for_file("relay", "0");
}

/// What the filter and the rules refuse is tested beside them, in `scanner/confine.rs`.
#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn the_kernel_shows_every_thread_of_the_scan_process_as_confined() {
    let mut trial = Trial::energised("healthy", ROOMY);
    trial.host.wait_for_event(json!({ "event": "confinement", "seccomp": "enforced" }));
    // A container may have filters of its own.
    let filters = |status: &str| -> u32 {
        let count = status.lines().find_map(|line| line.strip_prefix("Seccomp_filters:"));
        count.unwrap().trim().parse().unwrap()
    };
    let inherited = filters(&fs::read_to_string(proc(trial.host.guardian(), "status")).unwrap());
    let threads = fs::read_dir(proc(trial.host.scan_process(), "task")).unwrap();
    let statuses: Vec<_> =
        threads.flat_map(|thread| fs::read_to_string(thread?.path().join("status"))).collect();
    assert!(statuses.iter().any(|status| status.contains("io:suspect")));
    for status in statuses {
        assert!(filters(&status) > inherited && status.contains("NoNewPrivs:\t1"), "{status}");
    }
    trial.end();
}
