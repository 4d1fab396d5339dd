//! What reading its outputs back shows of a unit.

use std::time::Duration;

use dinrail_sdk::json;

use super::start;
use super::writing::coils;
use crate::readback::{Readback, Reading};

#[test]
fn a_coil_that_read_back_and_is_now_off_takes_the_provider_offline() {
    let (_bench, unit, mut rig) = start(json!({ "points": coils(2) }), &[("c0", &[0; 2])]);
    rig.set_digital("c1", true);
    (0..2).for_each(|_| rig.scan().unwrap());
    unit.set("c1", &[0]);
    assert!(rig.read().unwrap_err().to_string().contains("c1 has gone back to 0"));
}

#[test]
fn a_register_is_lost_only_if_it_stood_as_asked_for_in_run_and_is_now_zero() {
    for (seconds, then, is_stopped, is_lost) in
        [(3, 0, false, true), (1, 0, false, false), (3, 9, false, false), (3, 0, true, false)]
    {
        let points = json!([{ "name": "sp", "at": "h0", "output": true }]);
        let (bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[0])]);
        rig.set_analog("sp", 5.0);
        rig.scan().unwrap();
        if is_stopped {
            // An output that holds keeps its last value.
            rig.safe_state().unwrap();
        }
        rig.scan().unwrap();
        bench.advance(Duration::from_secs(seconds));
        rig.scan().unwrap();
        unit.set("h0", &[then]);
        assert_eq!(rig.read().is_err(), is_lost, "{seconds} {then} {is_stopped}");
    }
}

#[test]
fn a_refresh_in_stop_spares_what_was_set_on_the_device() {
    let (bench, unit, mut rig) = start(json!({ "points": coils(3) }), &[("c0", &[0; 3])]);
    unit.set("c2", &[1]);
    bench.advance(Duration::from_secs(5));
    rig.read().unwrap();
    assert_eq!(unit.take_requests(), [(1, 0, 3), (15, 0, 2), (1, 0, 3)]);
    assert_eq!(unit.get("c0", 3), [0, 0, 1]);
}

#[test]
fn a_late_zero_counts_at_once_unless_the_output_has_cleared_itself_before() {
    let (late, prompt) =
        [true, false].map(|was_late| Reading { at: Duration::ZERO, was_late }).into();
    let mut readback = Readback::Unread;
    assert!(readback.saw_zero(&late, false));
    readback = Readback::Unread;
    assert!(!readback.saw_zero(&prompt, false));
    readback.watch();
    assert!(!readback.saw_zero(&late, false));
}
