//! Outside run, no write departs from a grant's safe values.

use dinrail_host::Mode;
use dinrail_sim::Bench;
use serde_json::json;

use crate::support::{Embedded, ROOMY, Rig, assert_contains, wait_until};

/// With the files on the bench, which records every write.
fn on_the_bench(guest: &str, settings: &str, switch: &str) -> (Embedded, dinrail_sim::sysfs::File) {
    let (rig, bench) = (Rig::trial(guest, settings), Bench::default());
    bench.file(rig.path("files/switch/trigger")).set(switch);
    let (relay, hardware) = (bench.file(rig.path("files/relay")), bench.hardware());
    (Embedded::start(rig, bench, hardware), relay)
}

fn assert_neighbour_runs(trial: &Embedded) {
    let file = |name| trial.bench.file(trial.rig.path("files/neighbour").join(name));
    file("trigger").set("1");
    wait_until("the neighbour's relay", || file("relay").text() == "1");
}

fn cannot_energise(guest: &str) {
    let (trial, relay) = on_the_bench(guest, ROOMY, "0");
    let attempt = trial.wait_for_event(json!({ "event": "report", "name": "attempt" }));
    assert_contains(attempt["data"]["outcome"].as_str().unwrap(), &["Denied"]);
    let denial = trial.wait_for_event(json!({ "event": "denied", "provider": "suspect" }));
    assert_contains(
        denial["reason"].as_str().unwrap(),
        &["departs from the safe state", "site.toml:"],
    );
    assert_neighbour_runs(&trial);
    trial.host.shutdown().unwrap();
    let writes = relay.take_writes();
    assert!(!writes.is_empty() && writes.iter().all(|value| value == "0"), "{writes:?}");
}

cases! { cannot_energise;
    initialize_cannot_energise: "energises-in-initialize";
    safe_state_cannot_energise: "lies-in-safe-state";
}

#[test]
fn the_host_clears_an_output_that_safe_state_only_claims_to() {
    let trial = Embedded::energised("lies-in-safe-state", ROOMY);
    trial.host.set_mode(Mode::Stop);
    trial.rig.wait_for_file("relay", "0");
    trial.host.set_mode(Mode::Run);
    trial.rig.wait_for_file("relay", "1");
    trial.assert_neighbour_runs();
}

#[test]
fn a_call_in_flight_cannot_undo_a_safe_write() {
    let (trial, relay) = on_the_bench("clings", "budget = \"60s\"\ntimeout = \"120s\"", "1");
    let trigger = trial.bench.file(trial.rig.path("files/trigger"));
    for round in 1..=20 {
        wait_until("the relay to go on", || relay.text() == "1");
        trigger.set("1");
        wait_until("the call", || trial.events(&json!({ "name": "clinging" })).len() == round);
        relay.take_writes();

        trial.host.set_mode(Mode::Stop);
        wait_until("the safe write", || relay.text() == "0");
        let denials = trial.status("suspect").denials;
        wait_until("more attempts", || trial.status("suspect").denials > denials + 3);
        let writes = relay.take_writes();
        assert!(writes.is_sorted_by(|earlier, later| earlier >= later), "{writes:?}");

        trigger.set("0");
        trial.host.set_mode(Mode::Run);
    }
    assert_neighbour_runs(&trial);
}

fn goes_safe_after_a_trap(guest: &str, device: &str, is_on: fn(&Bench) -> Option<bool>) {
    let trial = Embedded::energised(guest, &format!("{ROOMY}quarantine-after = 1\n{device}"));
    wait_until("the device to be on", || is_on(&trial.bench) == Some(true));
    trial.rig.set("trigger", "1");
    trial.wait_for_state(dinrail_host::State::Quarantined);
    wait_until("the device to be off", || is_on(&trial.bench) == Some(false));
    trial.assert_neighbour_runs();
}

cases! { goes_safe_after_a_trap;
    a_gpio_line_goes_safe: "gpio-relay",
        r#"grant.device = { gpio = "chip", outputs = [4] }"#,
        |bench| bench.gpio("chip").is_held(4).then(|| bench.gpio("chip").level(4));
    an_i2c_chip_goes_safe: "i2c-relay",
        super::stuck::I2C_CHIP,
        |bench| Some(bench.i2c("/dev/i2c-9", 0x48).register(1) == 1);
    an_spi_chip_goes_safe: "spi-relay",
        r#"grant.device = { spi = "/dev/spidev9.0", mode = 0, safe = [{ write = [0x40, 0] }] }"#,
        |bench| Some(bench.spi("/dev/spidev9.0").take_frames().pop()?.bytes == [0x40, 1]);
}
