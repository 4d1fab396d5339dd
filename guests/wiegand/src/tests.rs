use std::time::Duration;

use dinrail_sdk::testing::{self, Bench, GpioChip, Rig, Scripted};
use dinrail_sdk::{Value, json};

use crate::Wiegand;

const CARD: &str = "00001001000110100010101100";

struct Door {
    bench: Bench,
    chip: Scripted<GpioChip>,
    rig: Rig<Wiegand>,
}

impl Door {
    fn just_started(mut reader: Value) -> Self {
        let bench = Bench::new();
        let chip = bench.gpio("pins");
        [0, 1].into_iter().for_each(|line| chip.set(line, true));
        (reader["name"], reader["d0"], reader["d1"]) = (json!("door"), json!(0), json!(1));
        let mut rig = bench.start(json!({ "readers": [reader] })).unwrap();
        rig.scan().unwrap();
        Self { bench, chip, rig }
    }

    fn new(reader: Value) -> Self {
        let mut door = Self::just_started(reader);
        assert!(door.heard().is_empty());
        door
    }

    fn pulses(&self, bits: &str, width_us: u64, interval_us: u64) {
        for bit in bits.chars() {
            self.chip.set((bit == '1').into(), false);
            self.bench.advance(Duration::from_micros(width_us));
            self.chip.set((bit == '1').into(), true);
            self.bench.advance(Duration::from_micros(interval_us - width_us));
        }
    }

    fn send(&self, bits: &str) {
        self.pulses(bits, 50, 2000);
    }

    /// After a silence: each frame's value, and each noise's reason.
    fn heard(&mut self) -> Vec<Value> {
        self.bench.advance(Duration::from_millis(20));
        self.rig.scan().unwrap();
        let events = self.bench.take_events().into_iter();
        events
            .map(|(name, data)| data[if name == "door" { "value" } else { "reason" }].clone())
            .collect()
    }
}

#[test]
fn a_frame_may_span_scans_and_a_scan_may_hold_frames() {
    let mut door = Door::new(json!({}));
    door.send(&CARD[..9]);
    door.rig.scan().unwrap();
    door.send(&CARD[9..]);
    door.bench.advance(Duration::from_millis(20));
    door.send("1011");
    assert_eq!(door.heard(), [2386092, 11]);
    assert_eq!(door.rig.analog("door-frames"), Ok(2.0));
}

#[test]
fn the_limits_themselves_are_accepted() {
    let mut door = Door::new(json!({}));
    for (width, interval) in [(10, 500), (150, 2700)] {
        door.pulses(&"1".repeat(64), width, interval);
        assert_eq!(door.heard(), [u64::MAX]);
    }
}

#[test]
fn one_bad_pulse_discards_the_whole_frame() {
    let mut door = Door::new(json!({}));
    let cases = [
        (9, 2000, "pulse-too-short"),
        (151, 2000, "pulse-too-long"),
        (50, 499, "too-early"),
        (50, 2701, "too-late"),
    ];
    for (width, interval, reason) in cases {
        door.send(&CARD[..9]);
        door.pulses("1", width, interval);
        door.send(&CARD[10..]);
        assert_eq!(door.heard(), [reason]);
    }
    for bits in ["101", &"1".repeat(65), &"0".repeat(300)] {
        door.send(bits);
        assert_eq!(door.heard(), ["wrong-length"]);
    }
    door.chip.set(0, false);
    door.send("1");
    door.chip.set(0, true);
    assert_eq!(door.heard(), ["both-lines"]);
    door.chip.lose_edges(2);
    door.send(&CARD[1..]);
    assert_eq!(door.heard(), ["overflow"]);
    door.send(CARD);
    assert_eq!(door.heard(), [2386092]);
    assert_eq!(door.rig.analog("door-noise"), Ok(9.0));
}

#[test]
fn the_tail_of_a_frame_at_the_start_is_no_frame() {
    let mut door = Door::just_started(json!({}));
    door.send(&CARD[9..]);
    assert!(door.heard().is_empty());
}

#[test]
fn a_card_is_decoded_only_with_both_parities_right() {
    let door = &mut Door::new(json!({}));
    for (bits, card) in [
        (CARD, json!(13398)),
        ("10001001000110100010101100", json!(null)),
        ("00001001000110100010101101", json!(null)),
    ] {
        door.send(bits);
        door.bench.advance(Duration::from_millis(20));
        door.rig.scan().unwrap();
        assert_eq!(door.bench.take_events()[0].1["card"], card);
    }
}

#[test]
fn lengths_can_be_limited_and_widths_ignored() {
    let mut door = Door::new(json!({ "bits": [26], "ignore-width": true }));
    door.pulses(CARD, 900, 2000);
    assert_eq!(door.heard(), [2386092]);
    door.send("1011");
    assert_eq!(door.heard(), ["wrong-length"]);
}

#[test]
fn a_line_that_stays_low_is_a_fault() {
    let mut door = Door::new(json!({}));
    door.chip.set(1, false);
    assert_eq!(door.heard(), ["pulse-too-long"]);
    door.heard();
    assert!(door.rig.fault("door-frames").unwrap().contains("stays low"));
    door.chip.set(1, true);
    door.heard();
    assert_eq!(door.rig.analog("door-frames"), Ok(0.0));
}

#[test]
fn mistakes_are_named() {
    let reader = json!({
        "name": "a", "d0": 1, "d1": 1, "bits": [65], "timing": { "min-width": "1ms" }, "silence": "1ms",
    });
    let problems = testing::problems::<Wiegand>(json!({ "readers": [reader] }));
    let paths: Vec<_> = problems.iter().map(|it| &it.0["/readers/0/".len()..]).collect();
    assert_eq!(paths, ["d1", "bits/0", "timing/min-width", "silence"]);
}
