use dinrail_sdk::{Value, json};
use serde::Deserialize;

use super::*;

fn listing(codes: Value) -> Validity {
    Validity { no_value: Some(Vec::deserialize(codes).unwrap()), ..Validity::default() }
}

fn passes(validity: &Validity, raw: Raw) -> bool {
    validity.check(&raw, raw.number, 1.0).is_ok()
}

#[test]
fn a_type_s_extremes_are_faults_only_outside_the_range_and_with_neither_key() {
    let ranged = Validity { min: Some(1.0), max: Some(100.0), ..Validity::default() };
    for raw in [
        Raw::unsigned(0, 16),
        Raw::unsigned(0xfff, 12),
        Raw::signed(0xffff, 16),
        Raw::signed(0x7fff, 16),
        Raw::signed(1 << 63, 64),
        Raw::single(f32::MIN.to_bits()),
        Raw::double(f64::MAX.to_bits()),
    ] {
        assert!(!passes(&ranged, raw), "{raw:?}");
        assert!(passes(&Validity::default(), raw), "{raw:?}");
        assert!(passes(&Validity { no_value: Some(Vec::new()), ..ranged.clone() }, raw));
        assert!(passes(&Validity { valid: Some([f64::MIN, f64::MAX]), ..ranged.clone() }, raw));
    }
    assert!(passes(&ranged, Raw::unsigned(0xfffe, 16)));
    assert!(ranged.check(&Raw::unsigned(0xffff, 16), 100_f64.next_up(), 0.0).is_ok());
    for (width, step, is_reading) in
        [(16, 0.0015259022, true), (8, 0.392157, true), (8, 0.393, false)]
    {
        let raw = Raw::unsigned(!0, width);
        assert_eq!(ranged.check(&raw, raw.number * step, step).is_ok(), is_reading, "{step}");
    }
}

#[test]
fn a_code_is_the_number_or_its_bits_and_is_exact() {
    for (code, raw, neighbour) in [
        (json!(0x8000), Raw::signed(0x8000, 16), Raw::signed(0x8001, 16)),
        (json!(-32768), Raw::signed(0x8000, 16), Raw::signed(0x7fff, 16)),
        (json!(-1), Raw::unsigned(0xffff, 16), Raw::unsigned(1, 16)),
        (json!("0xFFFFFFFFFFFFFFFF"), Raw::unsigned(!0, 64), Raw::unsigned(!1, 64)),
        (json!(-999.9), Raw::single((-999.9_f32).to_bits()), Raw::untyped(-999.8)),
        (json!(85000), Raw::untyped(85000.0), Raw::untyped(85001.0)),
    ] {
        let validity = listing(json!([code]));
        assert!(!passes(&validity, raw) && passes(&validity, neighbour), "{code}");
    }
}

#[test]
fn valid_includes_its_ends() {
    let validity = Validity { valid: Some([-5.0, 105.0]), ..Validity::default() };
    assert_eq!(
        [-5.1, -5.0, 105.0, 105.1, f64::NAN].map(|value| validity.check(
            &Raw::untyped(0.0),
            value,
            1.0
        )),
        [
            Err(NoReading::Below(-5.0)),
            Ok(-5.0),
            Ok(105.0),
            Err(NoReading::Above(105.0)),
            Err(NoReading::NotFinite)
        ]
    );
}
