mod address;
mod codec;
mod config;
mod plan;
mod readback;
mod reading;
mod silence;
mod values;
mod watchdog;
mod writing;

use dinrail_sdk::Value;
use dinrail_sdk::testing::{Bench, ModbusUnit, Rig, Scripted};
use proptest::test_runner::{Config, RngSeed};

use crate::Modbus;

/// The same cases at every run.
fn seeded() -> Config {
    Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(502),
        failure_persistence: None,
        ..Config::default()
    }
}

/// A started provider on a unit that holds `memory`, with the requests of the start taken.
fn start(config: Value, memory: &[(&str, &[u16])]) -> (Bench, Scripted<ModbusUnit>, Rig<Modbus>) {
    let bench = Bench::new();
    let unit = bench.modbus("link");
    for (at, values) in memory {
        unit.set(at, values);
    }
    let mut rig = bench.initialize(config).unwrap();
    assert_eq!(unit.take_requests(), [], "initialize must leave the device alone");
    rig.safe_state().unwrap();
    unit.take_requests();
    (bench, unit, rig)
}
