use std::time::Duration;

use dinrail_sdk::gpio::{Bias, Edges, Input};
use dinrail_sdk::testing::{self, Bench, GpioChip, Rig, Scripted};
use dinrail_sdk::{Error, Value, json};

use crate::Gpio;

fn start(lines: Value) -> (Bench, Scripted<GpioChip>, Rig<Gpio>) {
    let bench = Bench::new();
    let chip = bench.gpio("pins");
    let mut rig = bench.start(json!({ "lines": lines })).unwrap();
    rig.scan().unwrap();
    (bench, chip, rig)
}

fn pulse(chip: &Scripted<GpioChip>, offset: u32) {
    let resting = chip.is_high(offset);
    chip.set(offset, !resting);
    chip.set(offset, resting);
}

#[test]
fn an_input_is_opened_as_configured() {
    let line = json!({
        "name": "start", "offset": "0x11", "active-low": true, "bias": "pull-up", "debounce": "10ms",
        "count": "rising", "events": "falling",
    });
    let (_bench, chip, rig) = start(json!([line]));
    let expected = Input {
        offset: 17,
        active_low: true,
        bias: Bias::PullUp,
        debounce_us: 10_000,
        edges: Edges::Both,
    };
    assert_eq!(chip.input(17), Some(expected));
    assert_eq!(rig.digital("start"), Ok(true));
}

#[test]
fn pulses_shorter_than_a_scan_are_counted() {
    let (_bench, chip, mut rig) = start(json!([
        { "name": "a", "offset": 1, "count": "rising", "events": "both" },
        { "name": "b", "offset": 2, "count": "both" },
    ]));
    for offset in [1, 2, 1, 2, 1] {
        pulse(&chip, offset);
    }
    rig.scan().unwrap();
    assert_eq!(
        (rig.digital("a"), rig.analog("a-count"), rig.analog("b-count")),
        (Ok(false), Ok(3.0), Ok(4.0))
    );

    assert_eq!(
        rig.command("set-count", json!({ "line": "a", "value": 100 })),
        Ok(json!({ "previous": 3 }))
    );
    pulse(&chip, 1);
    rig.scan().unwrap();
    assert_eq!(rig.analog("a-count"), Ok(101.0));
}

#[test]
fn a_caught_pulse_of_either_sense_shows_for_one_scan_and_survives_a_self_test() {
    let (_bench, chip, mut rig) =
        start(json!([{ "name": "a", "offset": 1, "catch-pulses": true }]));
    for resting in [true, false] {
        chip.set(1, resting);
        rig.scan().unwrap();
        pulse(&chip, 1);
        assert_eq!(rig.command("self-test", json!({})).unwrap()["ok"], true);
        for expected in [!resting, resting, resting] {
            rig.scan().unwrap();
            assert_eq!(rig.digital("a"), Ok(expected));
        }
    }
}

#[test]
fn lost_edges_fault_the_counter_but_not_the_level() {
    let (bench, chip, mut rig) = start(json!([{ "name": "a", "offset": 1, "count": "rising" }]));
    chip.set(1, true);
    chip.lose_edges(7);
    rig.scan().unwrap();
    assert_eq!(
        (rig.digital("a"), rig.analog("a-count")),
        (Ok(true), Err("7 edges were lost: the count may be low"))
    );
    assert_eq!(bench.take_logs().len(), 1);
    rig.scan().unwrap();
    assert_eq!(rig.analog("a-count"), Ok(1.0));
}

#[test]
fn events_keep_their_interval_and_say_what_they_skipped() {
    let (bench, chip, mut rig) =
        start(json!([{ "name": "a", "offset": 1, "events": "falling", "event-interval": "3ms" }]));
    for _ in 0..4 {
        pulse(&chip, 1);
        bench.advance(Duration::from_millis(1));
    }
    rig.scan().unwrap();
    let event = |at_ns, skipped| {
        ("a".to_string(), json!({ "edge": "falling", "at_ns": at_ns, "skipped": skipped }))
    };
    assert_eq!(bench.take_events(), [event(0, 0), event(3_000_000, 2)]);
}

#[test]
fn all_64_outputs_follow_their_own_channels() {
    let line = |n| json!({ "name": format!("o{n}"), "offset": 100 - n, "output": true, "active-low": n == 0 });
    let (_bench, chip, mut rig) = start((0..64).map(line).collect());
    rig.set_digital("o63", true);
    rig.scan().unwrap();
    assert_eq!((0..=100).filter(|&offset| chip.is_high(offset)).collect::<Vec<_>>(), [37, 100]);
}

#[test]
fn pwm_pulses_only_between_its_ends() {
    let (_bench, chip, mut rig) = start(json!([
        { "name": "lamp", "offset": 1, "output": true },
        { "name": "fan", "offset": 2, "output": true, "pwm": 50 },
    ]));
    let quarter = Some((50.0, 0.25));
    for (percent, pwm, high) in [
        (25.0, quarter, false),
        (150.0, None, true),
        (f64::NAN, None, false),
        (25.0, quarter, false),
        (-1.0, None, false),
    ] {
        rig.set_analog("fan", percent);
        rig.scan().unwrap();
        rig.scan().unwrap();
        assert_eq!(
            (chip.pwm(2), chip.is_high(2), rig.fault("fan").is_some()),
            (pwm, high, percent.is_nan())
        );
    }
}

#[test]
fn a_chip_that_fails_takes_the_provider_offline() {
    let (_bench, chip, mut rig) = start(json!([{ "name": "a", "offset": 1 }]));
    chip.fail(Error::unavailable("gone"));
    assert_eq!(rig.scan(), Err(Error::unavailable("gone")));
}

#[test]
fn the_request_gives_physical_safe_levels() {
    let lines = json!([
        { "name": "a", "offset": 5 },
        { "name": "b", "offset": 17, "output": true },
        { "name": "c", "offset": 18, "output": true, "active-low": true },
    ]);
    let expected =
        json!({ "gpio": null, "inputs": [5], "outputs": [17, 18], "safe": { "17": 0, "18": 1 } });
    assert_eq!(testing::requests::<Gpio>(json!({ "lines": lines })).unwrap()[0].grant, expected);
}

#[test]
fn a_wrong_line_is_refused_at_its_key() {
    for (line, key) in [
        (json!({ "name": "b", "offset": 1 }), "offset"),
        (json!({ "name": "a-count", "offset": 2 }), "name"),
        (json!({ "name": "b", "offset": 2, "pwm": 50 }), "pwm"),
        (json!({ "name": "b", "offset": 2, "output": true, "pwm": 0 }), "pwm"),
        (json!({ "name": "b", "offset": 2, "output": true, "bias": "pull-up" }), "bias"),
        (json!({ "name": "b", "offset": 2, "debounce": "2h" }), "debounce"),
        (json!({ "name": "b", "offset": 2, "active_low": true }), "active_low"),
    ] {
        let problems = testing::problems::<Gpio>(
            json!({ "lines": [{ "name": "a", "offset": 1, "count": "both" }, line] }),
        );
        assert!(
            matches!(&problems[..], [(path, _)] if *path == format!("/lines/1/{key}")),
            "{line}: {problems:?}"
        );
    }
}
