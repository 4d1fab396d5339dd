//! Providers that do not get on: stuck in a device, or kept from the CPU.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use dinrail_host::State;
use dinrail_sim::Bench;
use serde_json::json;

use crate::support::{BusyCpu, Embedded, Rig, Trial, assert_contains, threads, wait_until};

pub const I2C_CHIP: &str =
    "grant.device = { i2c = 9, addresses = [0x48], safe = [{ address = 0x48, write = [1, 0] }] }";
const LIMITS: &str = "budget = \"1s\"\ntimeout = \"500ms\"\nrestart-delay = \"1ms\"\n";

#[test]
fn a_wedged_bus_holds_up_nobody_and_its_provider_comes_back_through_the_safe_state() {
    let trial = Embedded::energised("i2c-relay", &format!("{LIMITS}{I2C_CHIP}"));
    let chip = trial.bench.i2c("/dev/i2c-9", 0x48);
    let wedge = chip.health().wedge();
    let report = trial.wait_for_event(json!({ "name": "suspect", "state": "faulted" }));
    assert_eq!(report["reason"], "stuck past its 500ms timeout in write-outputs");
    trial.rig.wait_for_file("relay", "0");
    trial.wait_for_event(json!({ "event": "safe", "grant": "device", "done": false }));

    for _ in 0..10 {
        trial.host.restart("suspect").unwrap();
        trial.pass_scans(2);
    }
    trial.assert_neighbour_runs();
    assert_eq!((chip.health().stuck(), trial.status("suspect").faults), (1, 1));

    chip.take_writes();
    drop(wedge);
    trial.rig.wait_for_file("relay", "1");
    assert!(chip.take_writes().contains(&vec![1, 0]));
}

#[test]
fn shutdown_leaves_a_wedged_provider_behind_and_names_what_is_not_safe() {
    let trial =
        Embedded::energised("i2c-relay", &format!("budget = \"1s\"\ntimeout = \"1h\"\n{I2C_CHIP}"));
    let chip = trial.bench.i2c("/dev/i2c-9", 0x48);
    trial.rig.set("neighbour/trigger", "1").wait_for_file("neighbour/relay", "1");
    let _wedge = chip.health().wedge();
    wait_until("the call to stick", || chip.health().stuck() == 1);

    assert_contains(&trial.host.shutdown().unwrap_err().to_string(), &["suspect", "device"]);
    assert_eq!([trial.rig.get("relay"), trial.rig.get("neighbour/relay")], ["0", "0"]);
}

#[test]
fn a_stuck_read_that_returns_at_last_does_not_undo_the_fault() {
    let rig = Rig::trial("healthy", &format!("{LIMITS}on-fault = \"virtual\""));
    let bench = Bench::default();
    let wedge = bench.file(rig.path("files/trigger")).health().wedge_reads();
    let hardware = bench.hardware();
    let trial = Embedded::start(rig, bench, hardware);
    trial.wait_for_state(State::Faulted);

    drop(wedge);
    trial.wait_for_event(json!({ "provider": "suspect", "message": "shutdown" }));
    let status = trial.status("suspect");
    assert_eq!((status.state, status.faults), (State::Faulted, 1));
}

#[test]
fn a_thread_that_is_kept_from_the_cpu_is_not_given_up_as_stuck() {
    let mut trial = Trial::energised("sleeps-for-ever", "budget = \"20s\"\nquarantine-after = 1");
    let busy = BusyCpu::start();
    threads(trial.host.scan_process()).for_each(|(thread, _)| busy.starve(thread));
    let report = trial.provoke();
    drop(busy);
    assert_eq!(report["reason"], "over its 1s timeout in read-inputs");
    trial.rig.wait_for_file("relay", "0");
}

#[test]
fn a_busy_machine_does_not_fault_a_healthy_provider() {
    let trial = Trial::energised("healthy", "");
    let (done, deadline) = (AtomicBool::new(false), Instant::now() + Duration::from_secs(20));
    std::thread::scope(|scope| {
        for _ in 0..4 * std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) && Instant::now() < deadline {
                    std::hint::spin_loop()
                }
            });
        }
        (0..40).for_each(|_| trial.rig.assert_neighbour_runs());
        done.store(true, Ordering::Relaxed);
    });
    let finished = trial.end();
    let suspect = &finished.events("summary")[0]["providers"][2];
    assert_eq!(suspect["name"], "suspect");
    assert_eq!(suspect["faults"], 0, "{}", finished.stderr);
}
