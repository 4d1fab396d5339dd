use std::time::Duration;

use dinrail_sdk::can::Frame;
use dinrail_sdk::testing::{Bench, Rig};
use dinrail_sdk::{Value, json};
use serde::Deserialize;

use crate::Can;
use crate::config::Config;

fn started(frame: Value) -> (Bench, Rig<Can>) {
    let bench = Bench::new();
    bench.can("bus");
    bench.advance(Duration::from_secs(1000));
    let rig = bench.start(json!({ "frames": [frame] })).unwrap();
    (bench, rig)
}

fn sent(bench: &Bench) -> Vec<Vec<u8>> {
    bench.can("bus").take_sent().into_iter().map(|frame| frame.data).collect()
}

fn byte(name: &str, index: u8, multiplexer: &str, when: Value) -> Value {
    json!({ "name": name, "start": 8 * index, "length": 8, "multiplexer": multiplexer, "when": when })
}

fn extended(id: u32, data: &[u8]) -> Frame {
    Frame { extended: true, ..Frame::new(id, data) }
}

/// Lets time pass, and has the provider read these frames.
fn feed(bench: &Bench, rig: &mut Rig<Can>, millis: u64, frames: &[Frame]) {
    bench.advance(Duration::from_millis(millis));
    frames.iter().for_each(|frame| bench.can("bus").feed(frame.clone()));
    rig.read().unwrap();
}

#[test]
fn signals_are_good_only_from_their_frame_until_its_timeout() {
    let (bench, mut rig) = started(json!({ "id": 0x181, "timeout": "100ms", "signals": [
        { "name": "ready", "start": 0, "length": 1 },
        { "name": "flow", "start": 8, "length": 32, "type": "float" },
    ]}));
    let frame = |data: &[u8]| Frame::new(0x181, data);
    let bus = bench.can("bus");
    bus.feed(Frame { extended: true, ..frame(&[1; 5]) });
    bus.feed(Frame { remote: true, ..frame(&[0; 5]) });
    rig.read().unwrap();
    assert_eq!(rig.digital("ready"), Err("frame 0x181 has not come yet"));

    bus.feed(frame(&[0; 5]));
    bus.feed(frame(&[1, 0, 0, 0x48, 0x41]));
    rig.read().unwrap();
    bench.advance(Duration::from_millis(100));
    rig.read().unwrap();
    assert_eq!((rig.digital("ready"), rig.analog("flow")), (Ok(true), Ok(12.5)));
    bench.advance(Duration::from_millis(1));
    rig.read().unwrap();
    assert_eq!(rig.analog("flow"), Err("frame 0x181 has not come for 100ms"));

    for (data, fault) in [
        (&[0; 4][..], "its frame is too short"),
        (&[0, 0, 0, 0xc0, 0x7f], "the device holds no finite number"),
    ] {
        bus.feed(frame(data));
        rig.read().unwrap();
        assert_eq!((rig.digital("ready"), rig.analog("flow")), (Ok(false), Err(fault)));
    }
}

#[test]
fn a_value_that_does_not_fit_saturates_and_is_at_fault() {
    let (bench, mut rig) = started(json!({ "id": 1, "output": true, "fill": "0xff", "signals": [
        { "name": "torque", "start": 0, "length": 4, "type": "signed" },
    ]}));
    assert_eq!(sent(&bench), [[0xf0]]);
    for (value, byte, fits) in
        [(8.0, 0xf7, false), (-8.0, 0xf8, true), (f64::NAN, 0xf0, false), (-1e300, 0xf8, false)]
    {
        rig.set_analog("torque", value);
        rig.write().and_then(|()| rig.read()).unwrap();
        assert_eq!((sent(&bench), rig.fault("torque").is_none()), (vec![vec![byte]], fits));
    }
}

#[test]
fn a_cycle_holds_through_jitter_in_run_and_in_stop() {
    let (bench, mut rig) = started(json!({ "id": 1, "output": true, "cycle": "30ms",
        "on-change": false, "signals": [{ "name": "on", "start": 0, "length": 1 }] }));
    let turns = |turn: &mut dyn FnMut()| -> Vec<_> {
        let one = |microseconds| {
            bench.advance(Duration::from_micros(microseconds));
            turn();
            sent(&bench).concat().pop()
        };
        [10_200, 9_900, 9_700, 10_000, 10_100, 10_100].map(one).into()
    };
    sent(&bench);
    rig.set_digital("on", true);
    assert_eq!(turns(&mut || rig.scan().unwrap()), [None, None, Some(1)].repeat(2));
    rig.set_digital("on", false);
    rig.safe_state().unwrap();
    assert_eq!(sent(&bench), [[0]]);
    assert_eq!(turns(&mut || rig.read().unwrap()), [None, None, Some(0)].repeat(2));

    // Missed cycles are not made up for.
    bench.advance(Duration::from_secs(1));
    (0..3).for_each(|_| rig.read().unwrap());
    assert_eq!(sent(&bench).len(), 1);
}

#[test]
fn a_wrong_config_names_its_key() {
    let signal = |name, start, length| json!({ "name": name, "start": start, "length": length });
    let big = json!({ "name": "a", "start": 56, "length": 2, "order": "big" });
    let paged = |output, mut last: Value| {
        (last["name"], last["start"], last["length"]) = ("x".into(), 8.into(), 8.into());
        let signals = [signal("page", 0, 8), byte("a", 1, "page", 0.into()), last];
        json!({ "id": 1, "output": output, "signals": signals })
    };
    for (frame, words) in [
        (json!({ "id": 0x800, "extended": false }), "/extended"),
        (json!({ "id": 1, "cycle": "1s" }), "`output = true`"),
        (json!({ "id": 1, "output": true, "length": 12 }), "/length"),
        (json!({ "id": 1, "signals": [signal("a", 0, 0)] }), "1 to 64 bits"),
        (json!({ "id": 1, "signals": [signal("a", 57, 8)] }), "needs 9 bytes of a frame of 8"),
        (json!({ "id": 1, "signals": [big] }), "needs 9 bytes of a frame of 8"),
        (
            json!({ "id": 1, "output": true, "signals": [signal("a", 0, 9), signal("b", 8, 1)] }),
            "/signals/1/start: `a` already sends",
        ),
        (json!({ "id": 0xc000_0000_u32 }), "bit 31"),
        (json!({}), "an `id`, or a J1939 `pgn`"),
        (json!({ "id": 1, "pgn": 0 }), "not both"),
        (json!({ "id": 1, "source": 0 }), "a frame with a `pgn`"),
        (json!({ "id": 1, "mask": 0xfff }), "`extended = true`"),
        (json!({ "id": 1, "mask": 1, "output": true }), "`mask` applies only"),
        (json!({ "pgn": 0x0cf0_0400 }), "give it as `id`"),
        (json!({ "pgn": 0xef21 }), "`pgn = 61184` and `destination = 33`"),
        (json!({ "pgn": 61444, "destination": 1 }), "remove `destination`"),
        (paged(false, json!({ "when": 1 })), "add `multiplexer`"),
        (paged(false, json!({ "multiplexer": "page" })), "add `when`"),
        (paged(false, json!({ "multiplexer": "leaf", "when": 1 })), "no signal `leaf`"),
        (paged(false, json!({ "multiplexer": "x", "when": 1 })), "depend on itself"),
        (paged(false, json!({ "multiplexer": "page", "when": 256 })), "never hold 256"),
        (paged(false, json!({ "multiplexer": "page", "when": "5-3" })), "names no values"),
        (paged(false, json!({ "no-value": [256] })), "never hold 256"),
        (paged(true, json!({ "valid": [0, 1] })), "an analog input"),
        (paged(true, json!({ "multiplexer": "page", "when": "0-1" })), "`a` already sends"),
        (paged(true, json!({ "multiplexer": "page", "when": "1-64" })), "at most 64"),
        (paged(true, json!({ "multiplexer": "a", "when": 1 })), "has one multiplexer"),
    ] {
        let refusal = Bench::new().initialize::<Can>(json!({ "frames": [frame] })).err().unwrap();
        assert!(refusal.to_string().contains(words), "{refusal}");
    }
}

#[test]
fn a_multiplexed_signal_has_its_own_newest_frame_and_its_own_timeout() {
    let (bench, mut rig) = started(json!({ "id": 1, "timeout": "100ms", "signals": [
        byte("inner", 2, "sub", 7.into()),
        { "name": "page", "start": 0, "length": 8 },
        byte("volts", 1, "page", json!([0, "4-5"])),
        byte("sub", 1, "page", 1.into()),
    ]}));
    let frame = |data: &[u8]| Frame::new(1, data);
    // The last has a 7 where `sub` would be, but it is another signal's.
    feed(&bench, &mut rig, 0, &[frame(&[0, 1]), frame(&[1, 6, 9]), frame(&[5, 7, 9])]);
    assert_eq!((rig.analog("volts"), rig.analog("sub")), (Ok(7.0), Ok(6.0)));
    assert_eq!(rig.analog("inner"), Err("frame 0x1 with sub = 7 and page = 1 has not come yet"));

    feed(&bench, &mut rig, 100, &[frame(&[1, 7, 2]), frame(&[1, 7, 3]), frame(&[9, 0, 0])]);
    assert_eq!(["page", "volts", "inner"].map(|it| rig.analog(it)), [9.0, 7.0, 3.0].map(Ok));
    feed(&bench, &mut rig, 1, &[frame(&[1, 7, 4]), frame(&[])]);
    let silent = "frame 0x1 with page = 0 or 4-5 has not come for 100ms";
    assert_eq!((rig.analog("volts"), rig.analog("inner")), (Err(silent), Ok(4.0)));
    feed(&bench, &mut rig, 1, &[frame(&[4, 8]), frame(&[1, 7])]);
    assert_eq!(
        (rig.analog("volts"), rig.analog("inner")),
        (Ok(8.0), Err("its frame is too short"))
    );
}

#[test]
fn a_change_sends_its_own_multiplexed_frames_and_a_cycle_sends_all() {
    let (bench, mut rig) = started(json!({ "id": 1, "output": true, "fill": 0xff, "signals": [
        { "name": "page", "start": 0, "length": 4 },
        { "name": "on", "start": 7, "length": 1 },
        byte("volts", 1, "page", 0.into()),
        byte("amps", 1, "page", "2-3".into()),
    ]}));
    assert_eq!(sent(&bench), [[0x70, 0], [0x72, 0], [0x73, 0]]);
    rig.set_analog("volts", 24.0);
    rig.scan().unwrap();
    assert_eq!(sent(&bench), [[0x70, 24]]);
    rig.set_analog("amps", 5.0);
    rig.scan().unwrap();
    assert_eq!(sent(&bench), [[0x72, 5], [0x73, 5]]);
    bench.advance(Duration::from_millis(100));
    rig.scan().unwrap();
    assert_eq!(sent(&bench), [[0x70, 24], [0x72, 5], [0x73, 5]]);
    rig.set_digital("on", true);
    rig.scan().unwrap();
    assert_eq!(sent(&bench), [[0xf0, 24], [0xf2, 5], [0xf3, 5]]);
}

#[test]
fn ids_match_as_configured_and_the_request_asks_for_no_more() {
    for (mut frame, granted, matching, others) in [
        (json!({ "id": 2364540158_u32 }), json!("0xcf004fe"), 0x0cf0_04fe, [0x0cf0_0400, 0x4fe]),
        (json!({ "id": 0x8000_0100_u32 }), json!("ext:0x100"), 0x100, [0x101, 0x1000_0100]),
        (
            json!({ "id": 0x1234, "mask": 0xff00 }),
            json!({ "id": "0x1200", "mask": "0xff00" }),
            0x0300_12ff,
            [0x1334, 0x34],
        ),
        (json!({ "pgn": 61444 }), json!({ "pgn": 61444 }), 0x18f0_0417, [0x18f0_0517, 0x19f0_0417]),
        (
            json!({ "pgn": 0xef00, "source": 3 }),
            json!({ "pgn": 0xef00, "source": 3 }),
            0x0cef_2103,
            [0x0cef_2104, 0x0eef_2103],
        ),
        (
            json!({ "pgn": 0x1ef00, "destination": 0x21 }),
            json!({ "pgn": 0x1ef00, "destination": 0x21 }),
            0x19ef_2180,
            [0x19ef_2280, 0x18ef_2180],
        ),
    ] {
        frame["signals"] = json!([{ "name": "x", "start": 0, "length": 8 }]);
        let config = Config::deserialize(json!({ "frames": [frame] })).unwrap();
        assert_eq!(config.grant()["receive"], json!([granted]));
        let (bench, mut rig) = started(frame);
        let [one, other] = others.map(|id| extended(id, &[2]));
        let narrow = Frame::new(matching & 0x7ff, [3]);
        feed(&bench, &mut rig, 0, &[extended(matching, &[1]), one, other, narrow]);
        assert_eq!(rig.analog("x"), Ok(1.0), "{granted}");
    }
}

#[test]
fn a_group_follows_one_node_and_never_mixes_two() {
    let signals = json!([{ "name": "x", "start": 0, "length": 8 }]);
    let (bench, mut rig) = started(json!({ "pgn": 61444, "timeout": "100ms", "signals": signals }));
    let from = |source: u8| extended(0x0cf0_0400 | u32::from(source), &[source]);
    feed(&bench, &mut rig, 0, &[from(0), from(0)]);
    feed(&bench, &mut rig, 10, &[from(1), from(1)]);
    assert_eq!(rig.analog("x"), Ok(1.0));
    for millis in [10, 90] {
        feed(&bench, &mut rig, millis, &[from(0)]);
        assert_eq!(rig.analog("x"), Err("pgn 61444 comes from both source 0 and 1: set `source`"));
    }
    feed(&bench, &mut rig, 1, &[from(0)]);
    assert_eq!(rig.analog("x"), Ok(0.0));
}

#[test]
fn a_code_for_no_reading_is_a_fault() {
    for (mut signal, raw, expected) in [
        (json!({ "scale": 0.5, "min": 0, "max": 125 }), 0xff, Err("gives 255")),
        (json!({ "scale": 0.5, "min": 0, "max": 125 }), 0xfc, Ok(126.0)),
        (json!({ "scale": 0.5, "max": 125, "no-value": [] }), 0xff, Ok(127.5)),
        (json!({ "scale": 0.5 }), 0xff, Ok(127.5)),
        (json!({ "scale": 0.5, "valid": [0, 125] }), 0xfb, Err("above 125")),
        (json!({ "type": "signed", "min": -40 }), 0x80, Err("gives -128")),
        (json!({ "type": "signed", "no-value": [0xfe] }), 0xfe, Err("it gives 254")),
    ] {
        (signal["name"], signal["start"], signal["length"]) = ("x".into(), 0.into(), 8.into());
        let (bench, mut rig) = started(json!({ "id": 1, "signals": [signal] }));
        feed(&bench, &mut rig, 0, &[Frame::new(1, [raw])]);
        match (rig.analog("x"), expected) {
            (Err(reason), Err(words)) => assert!(reason.contains(words), "{reason}"),
            (read, expected) => assert_eq!(read, expected, "{signal}"),
        }
    }
}
