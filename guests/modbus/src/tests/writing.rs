use std::time::Duration;

use dinrail_sdk::modbus::Failure;
use dinrail_sdk::{Error, Value, json};

use super::start;

pub fn coils(count: u16) -> Value {
    (0..count)
        .map(|n| json!({ "name": format!("c{n}"), "at": format!("c{n}"), "output": true }))
        .collect()
}

#[test]
fn outputs_are_written_on_change_at_refresh_after_an_outage_and_at_safe_state() {
    let (bench, unit, mut rig) =
        start(json!({ "points": coils(3), "probe": false }), &[("c0", &[1; 3])]);
    assert_eq!(unit.get("c0", 3), [0; 3]);
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), []);

    rig.set_digital("c0", true);
    rig.set_digital("c2", true);
    rig.scan().unwrap();
    assert_eq!(
        (unit.take_requests(), unit.get("c0", 3)),
        (vec![(5, 0, 1), (5, 2, 1)], vec![1, 0, 1])
    );

    bench.advance(Duration::from_secs(5));
    rig.scan().unwrap();
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), [(15, 0, 3)]);

    unit.fail(Error::Timeout);
    rig.set_digital("c0", false);
    assert_eq!(rig.write(), Err(Error::unavailable("writing c0: no answer in time")));
    unit.recover();
    rig.write().unwrap();
    rig.safe_state().unwrap();
    assert_eq!(unit.take_requests(), [(15, 0, 3); 2]);
}

#[test]
fn a_refresh_that_takes_several_calls_reaches_every_output_and_delays_no_change() {
    let points = [0, 2, 4]
        .map(|n| json!({ "name": format!("c{n}"), "at": format!("c{n}"), "output": true }));
    let (bench, unit, mut rig) =
        start(json!({ "points": points, "read-time": "0s" }), &[("c0", &[0; 5])]);
    rig.set_digital("c4", true);
    for expected in [&[(5, 4, 1), (5, 0, 1)][..], &[(5, 2, 1)], &[(5, 0, 1)]] {
        bench.advance(Duration::from_secs(5));
        rig.write().unwrap();
        assert_eq!(unit.take_requests(), expected);
    }
}

#[test]
fn a_refresh_of_zero_never_comes() {
    let (bench, unit, mut rig) =
        start(json!({ "points": coils(1), "refresh": "0s", "probe": false }), &[("c0", &[0])]);
    bench.advance(Duration::from_secs(3600));
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), []);
}

#[test]
fn write_functions_choose_the_function_codes() {
    let points = json!([
        { "name": "speed", "at": "h0", "output": true, "type": "f32", "order": "cdab" },
        { "name": "mode", "at": "h5", "output": true },
        { "name": "pump", "at": "c0", "output": true },
    ]);
    for (functions, expected) in [
        ("auto", &[(5, 0, 1), (16, 0, 2), (6, 5, 1)][..]),
        ("single", &[(5, 0, 1), (6, 0, 1), (6, 1, 1), (6, 5, 1)]),
        ("multiple", &[(15, 0, 1), (16, 0, 2), (16, 5, 1)]),
    ] {
        let config = json!({ "points": points, "write-functions": functions });
        let (_bench, unit, mut rig) = start(config, &[("h0", &[0; 6]), ("c0", &[0])]);
        rig.set_analog("speed", 123.456);
        rig.safe_state().unwrap();
        assert_eq!(unit.take_requests(), expected);
        assert_eq!(unit.get("h0", 2), [0xe979, 0x42f6]);
    }
}

#[test]
fn long_runs_are_cut_at_the_protocol_s_limit() {
    let (_bench, unit, mut rig) = start(json!({ "points": coils(2000) }), &[("c0", &[0; 2000])]);
    rig.safe_state().unwrap();
    assert_eq!(unit.take_requests(), [(15, 0, 1968), (15, 1968, 32)]);
}

#[test]
fn a_bit_output_keeps_the_rest_of_its_register() {
    let points = json!([
        { "name": "run", "at": "h0", "bit": 0, "output": true },
        { "name": "reset", "at": "h0", "bit": 15, "output": true },
    ]);
    let (_bench, unit, mut rig) =
        start(json!({ "points": points, "probe": false }), &[("h0", &[0xffff])]);
    assert_eq!(unit.get("h0", 1), [0x7ffe]);
    unit.set("h0", &[0x0ff0]);
    rig.set_digital("run", true);
    rig.set_digital("reset", true);
    rig.scan().unwrap();
    assert_eq!(
        (unit.take_requests(), unit.get("h0", 1)),
        (vec![(3, 0, 1), (6, 0, 1)], vec![0x8ff1])
    );
}

#[test]
fn a_refused_output_holds_back_no_other_and_is_tried_again() {
    let (bench, unit, mut rig) =
        start(json!({ "points": coils(3), "probe": false }), &[("c0", &[0; 3])]);
    unit.refuse("c1", Failure::Link(Error::Denied("not granted".into())));
    ["c0", "c1", "c2"].into_iter().for_each(|name| rig.set_digital(name, true));
    rig.scan().unwrap();
    unit.take_requests();
    rig.scan().unwrap();
    assert_eq!((unit.get("c0", 3), unit.take_requests()), (vec![1, 0, 1], vec![]));
    assert_eq!(
        ["c0", "c1", "c2"].map(|name| rig.fault(name)),
        [None, Some("writing c1: denied: not granted"), None]
    );

    unit.refuse("c1", None);
    bench.advance(Duration::from_secs(1));
    rig.scan().unwrap();
    rig.scan().unwrap();
    assert_eq!((unit.get("c0", 3), rig.fault("c1")), (vec![1; 3], None));
}

#[test]
fn a_device_without_function_15_still_goes_safe() {
    let (_bench, unit, mut rig) = start(json!({ "points": coils(3) }), &[("c0", &[0; 3])]);
    unit.refuse_function(15);
    unit.set("c0", &[1; 3]);
    rig.safe_state().unwrap();
    assert_eq!(unit.get("c0", 3), [0; 3]);
}

#[test]
fn a_value_that_is_not_a_number_is_not_written() {
    let points: Value = (0..3)
        .map(|n| json!({ "name": format!("h{n}"), "at": format!("h{n}"), "output": true }))
        .collect();
    let (_bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[0; 3])]);
    for (middle, expected, fault) in
        [(f64::NAN, [7, 0, 9], Some("the value is not a number")), (0.0, [7, 0, 9], None)]
    {
        [("h0", 7.0), ("h1", middle), ("h2", 9.0)]
            .into_iter()
            .for_each(|(name, value)| rig.set_analog(name, value));
        rig.scan().unwrap();
        rig.scan().unwrap();
        assert_eq!((&unit.get("h0", 3)[..], rig.fault("h1")), (&expected[..], fault));
    }
}

/// The host clamps requests itself, and finds an output's bits by such values.
#[test]
fn a_value_far_beyond_min_and_max_moves_every_bit_of_its_field() {
    for (kind, ends) in [("u8", [0xab00, 0xabff]), ("i8", [0xab80, 0xab7f])] {
        let point =
            json!({ "name": "a", "at": "h0", "output": true, "type": kind, "min": 16, "max": 30 });
        let (_bench, unit, mut rig) = start(json!({ "points": [point] }), &[("h0", &[0xab00])]);
        for (value, word) in [-1e12, 1e12].into_iter().zip(ends) {
            rig.set_analog("a", value);
            rig.write().unwrap();
            assert_eq!(unit.get("h0", 1), [word], "{kind}");
        }
    }
}
