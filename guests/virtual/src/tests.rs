use std::time::Duration;

use dinrail_sdk::json;
use dinrail_sdk::testing::{self, Bench};

use crate::Virtual;

#[test]
fn ten_thousand_channels_loop_back() {
    let config = json!({ "digital-inputs": 2501, "digital-outputs": 2500, "analog-inputs": 2500, "analog-outputs": 2500 });
    let mut rig = Bench::new().start::<Virtual>(config).unwrap();
    rig.set_digital("do2499", true);
    rig.set_analog("ao7", -2.5);
    rig.write().unwrap();
    rig.read().unwrap();
    assert_eq!(
        ["di2498", "di2499", "di2500"].map(|name| rig.digital(name)),
        [Ok(false), Ok(true), Ok(false)]
    );
    assert_eq!(rig.analog("ai7"), Ok(-2.5));
}

#[test]
fn named_inputs_show_their_sources_without_loop_back() {
    let channels = json!([
        { "name": "running", "from": "pump" },
        { "name": "pump", "output": true },
        { "name": "copy", "from": "do0" },
        { "name": "closed", "value": true },
        { "name": "setpoint", "type": "analog", "value": 42 },
    ]);
    let mut rig =
        Bench::new().start::<Virtual>(json!({ "loop-back": false, "channels": channels })).unwrap();
    rig.set_digital("pump", true);
    rig.set_digital("do0", true);
    rig.scan().unwrap();
    rig.scan().unwrap();
    assert_eq!(
        ["running", "copy", "closed", "di0"].map(|name| rig.digital(name).unwrap()),
        [true, true, true, false]
    );
    assert_eq!(rig.analog("setpoint"), Ok(42.0));
}

#[test]
fn waves_follow_the_clock() {
    let shapes = ["sine", "square", "triangle", "sawtooth"];
    let wave = |shape| json!({ "name": shape, "type": "analog", "wave": shape, "period": "4s", "min": 20, "max": 60 });
    let mut channels = shapes.map(wave).to_vec();
    channels.push(json!({ "name": "blink", "wave": "square", "period": "4s", "duty": 0.25 }));
    let bench = Bench::new();
    bench.advance(Duration::from_millis(1234));
    let mut rig = bench.start::<Virtual>(json!({ "channels": channels })).unwrap();
    for (expected, blink) in [
        ([40.0, 60.0, 20.0, 20.0], true),
        ([60.0, 60.0, 40.0, 30.0], false),
        ([40.0, 20.0, 60.0, 40.0], false),
        ([20.0, 20.0, 40.0, 50.0], false),
        ([40.0, 60.0, 20.0, 20.0], true),
    ] {
        rig.scan().unwrap();
        assert_eq!(shapes.map(|name| (rig.analog(name).unwrap() * 1e6).round() / 1e6), expected);
        assert_eq!(rig.digital("blink"), Ok(blink));
        bench.advance(Duration::from_secs(1));
    }
}

#[test]
fn a_wrong_channel_is_refused_at_its_key() {
    for (channel, key) in [
        (json!({ "name": "di7" }), "/name"),
        (json!({ "name": "x", "from": "do8" }), "/from"),
        (json!({ "name": "x", "from": "di0" }), "/from"),
        (json!({ "name": "x", "type": "analog", "from": "do0" }), "/from"),
        (json!({ "name": "x", "output": true, "value": true }), "/value"),
        (json!({ "name": "x", "value": 3 }), "/value"),
        (json!({ "name": "x", "value": true, "wave": "square" }), ""),
        (json!({ "name": "x", "wave": "sine" }), "/wave"),
        (json!({ "name": "x", "wave": "square", "period": "0s" }), "/period"),
        (json!({ "name": "x", "wave": "square", "duty": 50 }), "/duty"),
        (json!({ "name": "x", "type": "analog", "wave": "sine", "min": 5 }), "/min"),
    ] {
        let problems = testing::problems::<Virtual>(json!({ "channels": [channel] }));
        assert!(
            matches!(&problems[..], [(path, _)] if *path == format!("/channels/0{key}")),
            "{channel}: {problems:?}"
        );
    }
}

#[test]
fn the_host_s_limit_on_channels_is_checked_early() {
    let problems = |inputs| testing::problems::<Virtual>(json!({ "digital-inputs": inputs })).len();
    assert_eq!([problems(16_376), problems(16_377)], [0, 1]);
}
