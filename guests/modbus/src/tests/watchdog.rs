use std::time::Duration;

use dinrail_sdk::testing::{Bench, ModbusUnit, Rig, Scripted};
use dinrail_sdk::{Value, json};

use super::start;
use super::writing::coils;
use crate::Modbus;

const COIL: (u8, u16, u16) = (5, 0, 1);
const RESET: (u8, u16, u16) = (6, 1, 1);
const QUARTER: Duration = Duration::from_millis(250);

fn coupler(mut watchdog: Value) -> (Bench, Scripted<ModbusUnit>, Rig<Modbus>) {
    (watchdog["timeout"], watchdog["reset"]) = ("1s".into(), json!([{ "at": "h1", "value": 1 }]));
    let config = json!({ "points": coils(1), "probe": false, "watchdog": watchdog });
    start(config, &[("c0", &[0]), ("h0", &[0; 3])])
}

#[test]
fn the_outputs_feed_it_in_run_and_in_stop_but_not_in_a_command() {
    let (bench, unit, mut rig) = coupler(json!({}));
    for call in [Rig::read, Rig::read, Rig::scan, Rig::scan, Rig::scan] {
        bench.advance(QUARTER);
        rig.command("self-test", json!({})).unwrap();
        assert_eq!(unit.take_requests(), []);
        call(&mut rig).unwrap();
        assert_eq!(unit.take_requests(), [COIL]);
    }
}

#[test]
fn its_register_gets_each_value_in_turn() {
    let feed = json!([{ "at": "h0", "value": 1 }, { "at": "h0", "value": 2 }]);
    let (bench, unit, mut rig) = coupler(json!({ "feed": feed }));
    for value in [1, 2, 1, 2, 1, 2] {
        rig.read().unwrap();
        rig.read().unwrap();
        assert_eq!((unit.take_requests(), unit.get("h0", 1)), (vec![(6, 0, 1)], vec![value]));
        bench.advance(QUARTER);
    }
}

#[test]
fn after_a_gap_no_output_is_written_again_until_it_is_safe() {
    let (bench, unit, mut rig) = coupler(json!({}));
    rig.set_digital("c0", true);
    rig.scan().unwrap();
    unit.take_requests();
    bench.advance(4 * QUARTER);
    for call in [Rig::write, Rig::read] {
        assert!(call(&mut rig).unwrap_err().to_string().contains("was not fed"));
    }
    assert_eq!(unit.take_requests(), []);
    rig.set_digital("c0", false);
    rig.safe_state().unwrap();
    assert_eq!(unit.take_requests(), [COIL, RESET, COIL]);
    rig.scan().unwrap();
}

#[test]
fn a_gap_in_stop_is_reset_without_going_offline() {
    let (bench, unit, mut rig) = coupler(json!({}));
    bench.advance(4 * QUARTER);
    rig.read().unwrap();
    assert_eq!(unit.take_requests(), [COIL, RESET, COIL]);
}

#[test]
fn a_trip_that_the_device_shows_in_run_is_neither_fed_nor_reset() {
    for (tripped, healthy, shown) in [
        (json!({ "at": "h2", "bit": 15 }), 0x7fff, 0x8000),
        (json!({ "at": "h2", "value": 2 }), 1, 2),
        (json!({ "at": "h2" }), 0, 7),
    ] {
        let feed = json!([{ "at": "h0", "value": 1 }]);
        let (bench, unit, mut rig) = coupler(json!({ "feed": feed, "tripped": tripped }));
        unit.set("h2", &[healthy]);
        rig.scan().unwrap();
        unit.set("h2", &[shown]);
        unit.take_requests();
        bench.advance(QUARTER);
        assert!(rig.read().unwrap_err().to_string().contains("has tripped: h2"));
        assert_eq!(unit.take_requests(), [(3, 2, 1)]);
    }
}

#[test]
fn a_status_that_cannot_show_a_trip_is_refused() {
    for (tripped, expected) in [
        (json!({ "at": "c0" }), "name the device's status"),
        (json!({ "at": "d0", "value": 2 }), "holds 0 or 1"),
    ] {
        let config =
            json!({ "points": coils(1), "watchdog": { "timeout": "1s", "tripped": tripped } });
        let refusal = Bench::new().initialize::<Modbus>(config).err().unwrap().to_string();
        assert!(refusal.contains(expected), "{refusal}");
    }
}
