//! Requests that get no answer: from a dead unit, from one that ignores them, or for lack of time.

use std::time::Duration;

use dinrail_sdk::modbus::Failure;
use dinrail_sdk::{Error, json};

use super::reading::{at_fault, registers};
use super::start;
use super::writing::coils;

const SILENCE: Failure = Failure::Link(Error::Timeout);

fn out_of_time() -> Error {
    Error::unavailable("out of time: other units had the bus")
}

#[test]
fn a_dead_unit_is_an_error_and_loses_no_point() {
    let (_bench, unit, mut rig) = start(json!({ "points": registers([0, 5]) }), &[("h0", &[1; 6])]);
    for failure in [SILENCE, Failure::Exception(11)] {
        ["h0", "h5"].into_iter().for_each(|at| unit.refuse(at, failure.clone()));
        assert_eq!(rig.read(), Err(Error::Unavailable(format!("reading h0: {failure}"))));
    }
    ["h0", "h5"].into_iter().for_each(|at| unit.refuse(at, None));
    rig.read().unwrap();
    assert_eq!((rig.analog("r0"), rig.analog("r5")), (Ok(1.0), Ok(1.0)));
}

#[test]
fn an_ignored_point_ends_up_alone_is_seldom_asked_for_and_rejoins() {
    let points = registers((0..16).chain([100]));
    let (bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[1; 101])]);
    unit.refuse("h5", SILENCE);
    for _ in 0..10 {
        rig.scan().unwrap();
        assert_eq!(rig.analog("r100"), Ok(1.0));
        bench.advance(Duration::from_secs(1));
    }
    assert_eq!(
        (at_fault(&rig, 16), rig.fault("r5")),
        (vec![5], Some("reading h5: no answer in time"))
    );
    unit.take_requests();
    (0..5).for_each(|_| rig.scan().unwrap());
    assert_eq!(unit.take_requests().iter().filter(|request| request.1 == 5).count(), 1);

    unit.refuse("h5", None);
    bench.advance(Duration::from_secs(1));
    rig.scan().unwrap();
    unit.take_requests();
    rig.scan().unwrap();
    assert_eq!((at_fault(&rig, 16), unit.take_requests()), (vec![], vec![(3, 0, 16), (3, 100, 1)]));
}

#[test]
fn running_out_of_time_is_an_error_only_when_two_calls_get_nothing_done() {
    let (_bench, unit, mut rig) = start(json!({ "points": registers([0, 5]) }), &[("h0", &[1; 6])]);
    unit.refuse("h5", Failure::Link(out_of_time()));
    rig.read().unwrap();
    assert_eq!((rig.analog("r0"), rig.analog("r5")), (Ok(1.0), Err("not read yet")));
    unit.fail(out_of_time());
    assert_eq!([rig.read(), rig.read()], [Ok(()), Err(out_of_time())]);
}

#[test]
fn a_write_that_ran_out_of_time_is_at_fault_until_it_is_made_but_fails_a_safe_state() {
    let (_bench, unit, mut rig) = start(json!({ "points": coils(2) }), &[("c0", &[0; 2])]);
    unit.refuse("c1", Failure::Link(out_of_time()));
    rig.set_digital("c1", true);
    rig.write().unwrap();
    rig.read().unwrap();
    assert!(rig.fault("c1").unwrap().starts_with("not written yet"));
    unit.refuse("c1", None);
    rig.write().unwrap();
    rig.read().unwrap();
    assert_eq!((rig.fault("c1"), unit.get("c1", 1)), (None, vec![1]));
    unit.fail(out_of_time());
    assert_eq!(rig.safe_state(), Err(out_of_time()));
}

#[test]
fn a_unit_with_only_outputs_is_asked_at_each_read_and_an_exception_is_an_answer() {
    let (_bench, unit, mut rig) = start(json!({ "points": coils(2) }), &[("c0", &[0; 2])]);
    unit.refuse_function(1);
    rig.scan().unwrap();
    rig.scan().unwrap();
    assert_eq!((unit.take_requests(), rig.fault("c0")), (vec![(1, 0, 2); 2], None));
    unit.fail(Error::Timeout);
    assert!(rig.read().is_err());
}

#[test]
fn a_named_probe_must_answer_from_the_start() {
    let config = json!({ "points": coils(1), "probe": "i7" });
    let (_bench, unit, mut rig) = start(config, &[("c0", &[0])]);
    unit.refuse("i7", SILENCE);
    assert_eq!(rig.read(), Err(Error::unavailable("reading i7: no answer in time")));
}

#[test]
fn a_unit_that_ignores_the_probe_is_written_to_unless_that_is_ruled_out() {
    for (refresh, expected) in [("5s", &[(5, 0, 1)][..]), ("0s", &[])] {
        let config = json!({ "points": coils(1), "refresh": refresh });
        let (bench, unit, mut rig) = start(config, &[("c0", &[0])]);
        unit.fail(Error::Timeout);
        rig.read().unwrap();
        unit.recover();
        bench.advance(Duration::from_millis(500));
        rig.scan().unwrap();
        assert_eq!(unit.take_requests(), expected);
    }
}

#[test]
fn a_failed_connection_is_never_taken_for_an_ignored_probe() {
    let (_bench, unit, mut rig) = start(json!({ "points": coils(1) }), &[("c0", &[0])]);
    unit.fail(Error::unavailable("connection refused"));
    assert!(rig.read().is_err() && rig.read().is_err());
}

#[test]
fn an_ignored_probe_is_tried_again_and_trusted_once_it_answers() {
    for (wait, on) in [(1, false), (0, true)] {
        let config = json!({ "points": coils(1), "refresh": "0s" });
        let (bench, unit, mut rig) = start(config, &[("c0", &[0])]);
        unit.fail(Error::Timeout);
        rig.read().unwrap();
        unit.recover();
        bench.advance(Duration::from_secs(wait));
        rig.set_digital("c0", on);
        (0..2).for_each(|_| rig.scan().unwrap());
        unit.fail(Error::Timeout);
        assert!(rig.read().is_err(), "{wait}");
    }
}

#[test]
fn an_unanswered_refresh_is_repeated_then_at_fault_and_an_error_only_if_the_unit_is_dead() {
    let points = json!([{ "name": "a", "at": "h0" }, { "name": "sp", "at": "h9", "output": true }]);
    let (bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[0; 10])]);
    rig.scan().unwrap();
    unit.take_requests();
    unit.refuse("h9", SILENCE);
    bench.advance(Duration::from_secs(5));
    for is_at_fault in [false, true] {
        rig.write().unwrap();
        assert_eq!(unit.take_requests(), [(6, 9, 1), (3, 0, 1)]);
        rig.read().unwrap();
        assert_eq!((rig.fault("sp").is_some(), unit.take_requests().len()), (is_at_fault, 1));
    }
    bench.advance(Duration::from_secs(1));
    unit.fail(Error::Timeout);
    assert!(rig.write().is_err());
}
