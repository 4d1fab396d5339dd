//! The real-time keys of `[scan]`.

use std::collections::BTreeMap;
use std::fs;

use rustix::process::Pid;

use crate::run::relay_rig;
use crate::support::{Rig, Trial, assert_contains};

/// Each thread's real-time priority by its name; 0 for none.
fn priorities(process: Pid) -> BTreeMap<String, u32> {
    let threads = fs::read_dir(format!("/proc/{}/task", process.as_raw_nonzero())).unwrap();
    let statuses =
        threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("stat")).ok());
    let priority = |status: String| {
        let (name, fields) = status.split_once(" (").unwrap().1.rsplit_once(") ").unwrap();
        (name.to_owned(), fields.split(' ').nth(37).unwrap().parse().unwrap())
    };
    statuses.map(priority).collect()
}

#[test]
fn a_guest_that_spins_at_real_time_priority_on_the_only_cpu_is_stopped() {
    let cpu = rustix::thread::sched_getcpu();
    let rig = Rig::trial("spin-in-read-inputs", "budget = \"20ms\"\nquarantine-after = 1");
    rig.edit_site("scan.stall", &format!("scan.priority = 50\nscan.cpus = [{cpu}]\nscan.stall"));
    let mut trial = Trial::start(rig);
    trial.rig.wait_for_file("relay", "1");

    let found = priorities(trial.host.scan_process());
    let ranks = ["scan", "ticker", "safe"].map(|thread| found[thread]);
    let warned = trial.host.events().iter().any(|event| event["event"] == "warning");
    // Whether it is permitted depends on who runs the tests. Either way the host must say which.
    assert_eq!(ranks, if warned { [0; 3] } else { [50; 3] }, "{found:?}");
    assert!(found["io:suspect"] < 50);

    assert_eq!(trial.provoke()["reason"], "over its 20ms budget in read-inputs");
    trial.rig.wait_for_file("relay", "0");
    trial.rig.assert_neighbour_runs();
}

#[test]
fn settings_that_are_refused_give_one_warning_and_the_site_runs() {
    let rig = relay_rig("scan.cpus = [1023]\nscan.lock-memory = true");
    let host = rig.run();
    rig.wait_for_file("relay", "1");
    let warnings = host.terminate().exits(0).events("warning");
    assert_eq!(warnings.len(), 1);
    assert_contains(
        warnings[0]["message"].as_str().unwrap(),
        &["running without", "cpus", "counted from 0"],
    );
}
