//! What the keys of a point make of its registers.

use dinrail_sdk::modbus::Failure;
use dinrail_sdk::{Value, json};

use super::start;

/// The point `x` at `h0`, on a unit that holds `words` there.
fn read(mut point: Value, words: &[u16]) -> Option<f64> {
    (point["name"], point["at"]) = ("x".into(), "h0".into());
    let (_bench, _unit, mut rig) = start(json!({ "points": [point] }), &[("h0", words)]);
    rig.read().unwrap();
    rig.analog("x").ok()
}

#[test]
fn two_ranges_meet_exactly_and_a_broken_loop_is_a_fault() {
    let point = json!({ "raw": [6400, 32000], "min": 0, "max": 7 });
    let values = [6400, 19200, 32000, 3200, 0, 0xffff].map(|raw| read(point.clone(), &[raw]));
    assert_eq!(values, [Some(0.0), Some(3.5), Some(7.0), Some(-0.875), None, None]);
}

#[test]
fn codes_bounds_and_bad_digits_are_faults() {
    for (point, words, expected) in [
        (json!({ "type": "bcd16" }), &[0x12a4][..], None),
        (json!({ "type": "bcd16", "bits": [0, 7] }), &[0xff59], Some(59.0)),
        (json!({ "type": "bcd16", "max": 100 }), &[0x9999], None),
        (json!({ "type": "sm16", "max": 100 }), &[0x7fff], None),
        (json!({ "type": "sm16", "no-value": [0x8000] }), &[0x8000], None),
        (json!({ "type": "i8", "byte": "high", "min": 0 }), &[0x8000], None),
        (json!({ "type": "u64", "no-value": [-1] }), &[0xffff; 4], None),
        (json!({ "scale": 0.5, "valid": [0, 10] }), &[21], None),
        (json!({ "scale": 0.5, "valid": [0, 10] }), &[20], Some(10.0)),
        (json!({ "max": 10, "no-value": [] }), &[0xffff], Some(65535.0)),
        (json!({}), &[0xffff], Some(65535.0)),
    ] {
        assert_eq!(read(point.clone(), words), expected, "{point}");
    }
}

#[test]
fn a_value_and_its_scale_factor_are_never_parted() {
    let points = json!([
        { "name": "before", "at": "h0" },
        { "name": "x", "at": "h1", "scale-factor": "h3" },
    ]);
    let (_bench, unit, mut rig) =
        start(json!({ "points": points, "max-registers": 3 }), &[("h0", &[0, 3, 0, 0])]);
    for (factor, expected) in [(-1, Some(0.3)), (2, Some(300.0)), (11, None), (i16::MIN, None)] {
        unit.set("h3", &[factor.cast_unsigned()]);
        rig.read().unwrap();
        assert_eq!(rig.analog("x").ok(), expected);
        assert_eq!(unit.take_requests(), [(3, 0, 1), (3, 1, 3)]);
    }
}

#[test]
fn a_far_scale_factor_is_read_before_and_after_its_value() {
    let points = json!([
        { "name": "x", "at": "h0", "scale-factor": "i0" },
        { "name": "plain", "at": "h1" },
    ]);
    let (_bench, unit, mut rig) =
        start(json!({ "points": points }), &[("h0", &[3, 4]), ("i0", &[1])]);
    rig.read().unwrap();
    assert_eq!(
        (rig.analog("x"), unit.take_requests()),
        (Ok(30.0), vec![(4, 0, 1), (3, 0, 2), (4, 0, 1)])
    );
    unit.refuse("i0", Failure::Exception(2));
    rig.read().unwrap();
    assert_eq!((rig.analog("x").ok(), rig.analog("plain")), (None, Ok(4.0)));
}

#[test]
fn an_output_needs_its_scale_factor_for_anything_but_zero() {
    let points = json!([{ "name": "x", "at": "h0", "output": true, "scale-factor": "h1" }]);
    let (_bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[9, 0xfffe])]);
    for (factor, value, held, is_good) in
        [(0xfffe, 0.5, 50, true), (0x8000, 0.6, 50, false), (0x8000, 0.0, 0, true)]
    {
        unit.set("h1", &[factor]);
        rig.set_analog("x", value);
        rig.write().unwrap();
        rig.read().unwrap();
        assert_eq!((unit.get("h0", 1), rig.fault("x").is_none()), (vec![held], is_good));
    }
}

#[test]
fn a_field_output_keeps_the_other_bits_and_an_inexact_one_is_not_written() {
    let points = json!([
        { "name": "mode", "at": "h0", "output": true, "type": "u32", "bits": [14, 17] },
        { "name": "count", "at": "h2", "output": true, "type": "u64" },
    ]);
    let (_bench, unit, mut rig) = start(json!({ "points": points }), &[("h0", &[0xffff; 6])]);
    rig.set_analog("mode", 9.0);
    rig.set_analog("count", 2_f64.powi(53));
    rig.write().unwrap();
    rig.read().unwrap();
    assert_eq!(unit.get("h0", 6), [0xfffe, 0x7fff, 0, 0, 0, 0]);
    assert!(rig.fault("count").unwrap().contains("2^53"));
}

#[test]
fn strings_are_read_by_a_command() {
    let strings = json!([
        { "name": "serial", "at": "h0", "registers": 4 },
        { "name": "swapped", "at": "h0", "registers": 2, "order": "badc" },
    ]);
    let config = json!({ "strings": strings, "max-registers": 3 });
    let (_bench, unit, mut rig) = start(config, &[("h0", &[0x2041, 0xe442, 0x2000, 0x5858])]);
    assert_eq!(
        rig.command("strings", json!({})),
        Ok(json!({ "serial": "AäB", "swapped": "A Bä" }))
    );
    unit.refuse("h3", Failure::Exception(2));
    assert!(rig.command("strings", json!({})).unwrap_err().to_string().contains("h3"));
}
