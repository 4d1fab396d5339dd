use std::time::Duration;

use dinrail_sdk::can::Frame;
use dinrail_sdk::testing::{Bench, Rig};
use dinrail_sdk::{Value, json};

use crate::Can;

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

    for (data, fault) in
        [(&[0; 4][..], "its frame is too short"), (&[0, 0, 0, 0xc0, 0x7f], "not a finite number")]
    {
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
    ] {
        let refusal = Bench::new().initialize::<Can>(json!({ "frames": [frame] })).err().unwrap();
        assert!(refusal.to_string().contains(words), "{refusal}");
    }
}
