use std::time::Duration;

use dinrail_sdk::modbus::Failure;
use dinrail_sdk::testing::Rig;
use dinrail_sdk::{Error, Value, json};

use super::start;
use crate::Modbus;

pub fn registers(numbers: impl IntoIterator<Item = u16>) -> Value {
    numbers
        .into_iter()
        .map(|number| json!({ "name": format!("r{number}"), "at": format!("h{number}") }))
        .collect()
}

pub fn at_fault(rig: &Rig<Modbus>, count: u16) -> Vec<u16> {
    (0..count).filter(|number| rig.fault(&format!("r{number}")).is_some()).collect()
}

#[test]
fn all_four_tables_are_read_with_a_request_each() {
    let points = json!([
        { "name": "tripped", "at": "i2", "bit": 3 },
        { "name": "flow", "at": "i0", "type": "f32", "order": "cdab" },
        { "name": "ready", "at": "i2", "bit": 0 },
        { "name": "broken", "at": "i3", "type": "f32" },
        { "name": "celsius", "at": "h65535", "type": "i16", "scale": 0.5, "offset": 1 },
        { "name": "coil", "at": "c7" },
        { "name": "contact", "at": "d7" },
    ]);
    let memory: [(_, &[_]); 4] =
        [("i0", &[0, 0x4148, 8, 0x7fc0, 0]), ("h65535", &[0xfff6]), ("c7", &[1]), ("d7", &[0])];
    let (_bench, unit, mut rig) = start(json!({ "points": points }), &memory);
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), [(1, 7, 1), (2, 7, 1), (3, 65535, 1), (4, 0, 5)]);
    assert_eq!(
        ["tripped", "ready", "coil", "contact"].map(|name| rig.digital(name).unwrap()),
        [true, false, true, false]
    );
    assert_eq!(
        ["flow", "celsius", "broken"].map(|name| rig.analog(name).ok()),
        [Some(12.5), Some(-4.0), None]
    );
}

#[test]
fn the_protocol_s_limit_never_splits_a_value() {
    let floats: Value = (0..63)
        .map(|n| json!({ "name": format!("f{n}"), "at": format!("h{}", 2 * n), "type": "f32" }))
        .collect();
    let (_bench, unit, mut rig) = start(json!({ "points": floats }), &[("h0", &[0; 126])]);
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), [(3, 0, 124), (3, 124, 2)]);
}

#[test]
fn a_gap_is_crossed_only_when_allowed_and_answered() {
    let (_bench, unit, mut rig) =
        start(json!({ "points": registers([0, 2]) }), &[("h0", &[5, 6, 7])]);
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), [(3, 0, 1), (3, 2, 1)]);

    let (_bench, unit, mut rig) =
        start(json!({ "points": registers([0, 2]), "max-gap": 1 }), &[("h0", &[5, 6, 7])]);
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), [(3, 0, 3)]);

    unit.refuse("h1", Failure::Link(Error::Denied("h1".into())));
    rig.scan().unwrap();
    assert_eq!((rig.analog("r0"), rig.analog("r2")), (Ok(5.0), Ok(7.0)));
    unit.take_requests();
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), [(3, 0, 1), (3, 2, 1)]);
}

#[test]
fn a_refused_point_ends_up_alone_and_rejoins_when_it_answers() {
    let (bench, unit, mut rig) =
        start(json!({ "points": registers(0..100) }), &[("h0", &[1; 100])]);
    unit.refuse("h37", Failure::Exception(2));
    rig.scan().unwrap();
    rig.scan().unwrap();
    assert_eq!(at_fault(&rig, 100), [37]);
    assert_eq!(rig.fault("r37"), Some("reading h37: Modbus exception 2 (illegal data address)"));
    unit.take_requests();
    rig.scan().unwrap();
    assert_eq!(unit.take_requests(), [(3, 0, 37), (3, 38, 62)]);

    unit.refuse("h37", None);
    bench.advance(Duration::from_secs(1));
    rig.scan().unwrap();
    unit.take_requests();
    rig.scan().unwrap();
    assert_eq!((at_fault(&rig, 100), unit.take_requests()), (vec![], vec![(3, 0, 100)]));
}

#[test]
fn a_block_that_is_refused_whole_costs_each_scan_only_a_few_requests() {
    let mut points = registers(0..100);
    points.as_array_mut().unwrap().push(json!({ "name": "good", "at": "i0" }));
    let (bench, unit, mut rig) = start(json!({ "points": points }), &[("i0", &[9])]);
    for _ in 0..60 {
        rig.scan().unwrap();
        assert!(unit.take_requests().len() <= 10);
        assert_eq!((rig.analog("good"), at_fault(&rig, 100).len()), (Ok(9.0), 100));
        bench.advance(Duration::from_millis(100));
    }
}

#[test]
fn a_busy_device_is_asked_the_same_again() {
    let (_bench, unit, mut rig) = start(json!({ "points": registers(0..2) }), &[("h0", &[1, 2])]);
    unit.refuse("h0", Failure::Exception(6));
    rig.scan().unwrap();
    assert_eq!(at_fault(&rig, 2), [0, 1]);
    unit.refuse("h0", None);
    rig.scan().unwrap();
    assert_eq!((at_fault(&rig, 2), unit.take_requests()), (vec![], vec![(3, 0, 2); 2]));
}

#[test]
fn a_slow_point_is_read_at_once_then_at_its_period_and_is_at_fault_if_that_fails() {
    let mut points = registers(0..2);
    points[1]["period"] = "1s".into();
    let (bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[1, 2])]);
    let mut slow_reads = 0;
    for _ in 0..30 {
        rig.scan().unwrap();
        assert_eq!(rig.analog("r1"), Ok(2.0));
        slow_reads += unit.take_requests().len() - 1;
        bench.advance(Duration::from_millis(100));
    }
    assert_eq!(slow_reads, 3);
    unit.refuse("h1", Failure::Exception(6));
    rig.scan().unwrap();
    assert_eq!(at_fault(&rig, 2), [1]);
    unit.refuse("h1", None);
    rig.scan().unwrap();
    assert!(at_fault(&rig, 2).is_empty());
}

#[test]
fn a_map_that_is_read_in_turns_is_good_only_from_a_point_s_read_until_max_age() {
    let config = json!({ "points": registers([0, 2, 4, 6]), "read-time": "0s", "max-age": "2s" });
    let (bench, _unit, mut rig) = start(config, &[("h0", &[1; 7])]);
    let mut good = Vec::new();
    for _ in 0..6 {
        bench.advance(Duration::from_secs(1));
        rig.scan().unwrap();
        good.push(["r0", "r2", "r4", "r6"].map(|name| u8::from(rig.analog(name).is_ok())));
    }
    assert_eq!(
        good,
        [[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 0, 1]]
    );
}

#[test]
fn many_requests_take_several_calls_and_stay_good_at_a_long_period() {
    let points = registers((0..500).map(|n| 2 * n));
    let (bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[1; 999])]);
    for call in 1..20 {
        bench.advance(Duration::from_secs(60));
        rig.read().unwrap();
        let good = (0..500).filter(|n| rig.analog(&format!("r{}", 2 * n)).is_ok()).count();
        assert_eq!((unit.take_requests().len(), good), (64, 500.min(64 * call)));
    }
}

#[test]
fn by_default_a_value_lasts_thirty_seconds_without_a_read() {
    let points = registers((0..40).map(|n| 2 * n));
    let config = json!({ "points": points, "max-requests": 1 });
    let (bench, _unit, mut rig) = start(config, &[("h0", &[1; 79])]);
    for second in 0..35 {
        bench.advance(Duration::from_secs(1));
        rig.read().unwrap();
        assert_eq!(rig.analog("r0").is_ok(), second <= 30, "{second}");
    }
}

#[test]
fn by_default_a_value_that_misses_its_round_is_at_fault_after_two_seconds() {
    let (bench, unit, mut rig) = start(json!({ "points": registers([0, 5]) }), &[("h0", &[1; 6])]);
    rig.read().unwrap();
    unit.refuse("h5", Failure::Link(dinrail_sdk::Error::unavailable("out of time")));
    for is_good in [true, false] {
        bench.advance(Duration::from_millis(1500));
        rig.read().unwrap();
        assert_eq!(rig.analog("r5").is_ok(), is_good);
    }
}

#[test]
fn a_map_that_fits_the_default_budget_is_read_in_one_call() {
    let points = registers((0..160).map(|n| 2 * n));
    let (_bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[1; 319])]);
    rig.read().unwrap();
    assert_eq!(unit.take_requests().len(), 160);
}
