//! `can` on a simulated bus. `tests/kernel/can.sh` runs it on the kernel's.

mod bus_off;
mod matching;
mod multiplexing;

use std::process::Command;

use dinrail_host::Mode;
use dinrail_sim::can::{Frame, frame};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::support::board::{Board, check_example, granted, with_roomy_budgets};
use crate::support::{Rig, Running, assert_contains, python};

/// What `tests/peers/can_signals.py` prints.
fn from_cantools<T: DeserializeOwned>(arguments: &[&str]) -> T {
    let script = include_str!("../../../peers/can_signals.py");
    let made = Command::new(python()).args(["-c", script]).args(arguments).output().unwrap();
    assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
    serde_json::from_slice(&made.stdout).unwrap()
}

fn simulated(rig: &Rig) -> Running {
    Running::spawn(rig.command(&["run", "site.toml", "--json", "--simulate"]))
}

fn data(case: &Value) -> Vec<u8> {
    serde_json::from_value(case["data"].clone()).unwrap()
}

#[test]
fn the_example_is_accepted() {
    check_example(include_str!("../../../../examples/can.toml"));
}

#[test]
fn signals_are_decoded_and_encoded_as_cantools_does() {
    let cases: Vec<Value> = from_cantools(&[]);
    let mut frames = Vec::new();
    for (id, case) in cases.iter().enumerate() {
        let (length, mut sent) = (data(case).len(), case["signals"].clone());
        for signal in sent.as_array_mut().unwrap() {
            signal["name"] = format!("{}-out", signal["name"].as_str().unwrap()).into();
        }
        frames.push(json!({ "id": id, "fd": length > 8, "signals": case["signals"] }));
        frames.push(json!({ "id": 0x1000 + id, "fd": length > 8, "signals": sent, "output": true, "length": length }));
    }
    let mut board = Board::start("can", json!({ "frames": frames }), "can0");
    let (bus, mut checked) = (board.simulation.bench().can("can0"), 0);
    for (id, case) in (0..).zip(&cases) {
        bus.repeat(frame(id, data(case)));
        for (name, value) in case["values"].as_object().unwrap() {
            let (output, value) = (format!("{name}-out"), value.as_f64().unwrap());
            board.reads(name, value);
            board.write(&output, value);
            board.shows(&output, value);
            checked += 1;
        }
        let expected = frame(0x1000 + id, data(case));
        board.until("the bytes of cantools", |_| bus.take_frames().contains(&expected));
    }
    assert!(checked > 100, "{checked} signals");
}

#[test]
fn a_frame_that_stops_coming_faults_only_its_own_signals() {
    let speed = json!({ "name": "speed", "start": 24, "length": 16, "scale": 0.125 });
    let frames = json!([
        { "id": "0x0cf00400", "timeout": "100ms", "signals": [speed] },
        { "id": 0x181, "signals": [{ "name": "ready", "start": 3, "length": 1 }] },
    ]);
    let mut board = Board::start("can", json!({ "frames": frames }), "can0");
    // J1939's engine speed, in bytes 4 and 5 of EEC1.
    let engine = frame(0x0cf0_0400, [0xff, 0xff, 0xff, 0x68, 0x13, 0xff, 0xff, 0xff]);
    board.simulation.bench().can("can0").repeat(engine);
    board.reads("speed", 621.0);
    board.set("0cf00400.sent", false);
    board.faults("speed", "frame 0xcf00400 has not come for 100ms");
    board.set("ready", true);
    board.reads("ready", true);
    board.set("speed", 1500);
    board.set("0cf00400.sent", true);
    board.reads("speed", 1500.0);
}

#[test]
fn a_code_for_no_value_faults_only_its_own_signal() {
    let signals = json!([
        { "name": "speed", "start": 0, "length": 16, "scale": 0.125, "min": 0, "max": 8031.875 },
        { "name": "oil", "start": 16, "length": 8, "offset": -40, "valid": [-40, 210] },
        { "name": "gear", "start": 24, "length": 8, "no-value": [0xfb] },
    ]);
    let frames = json!([{ "id": 1, "signals": signals }]);
    let mut board = Board::start("can", json!({ "frames": frames }), "can0");
    let bus = board.simulation.bench().can("can0");
    for (data, (faulty, reason), (good, value)) in [
        ([0xff, 0xff, 50, 1], ("speed", "gives 65535"), ("oil", 10.0)),
        ([0x08, 0x00, 0xfe, 2], ("oil", "above 210"), ("speed", 1.0)),
        ([0x08, 0x00, 60, 0xfb], ("gear", "gives 251"), ("oil", 20.0)),
    ] {
        bus.repeat(frame(1, data));
        board.faults(faulty, reason);
        board.reads(good, value);
    }
}

#[test]
fn the_requested_safe_frames_are_those_that_go_on_in_stop_and_after_an_outage() {
    let signals = json!([
        { "name": "on", "start": 0, "length": 1 },
        { "name": "torque", "start": 8, "length": 8, "offset": -125 },
    ]);
    let sent = json!({ "id": 0x20, "extended": true, "output": true, "cycle": "20ms", "fill": 255, "signals": signals });
    let mut board = Board::start("can", json!({ "frames": [sent] }), "can0");
    let bus = board.simulation.bench().can("can0");
    let repeats = |board: &mut Board, data: [u8; 2]| {
        let (expected, mut seen) = (Frame { extended: true, ..frame(0x20, data) }, Vec::new());
        bus.take_frames();
        board.until("a frame to be repeated", |_| {
            seen.extend(bus.take_frames());
            seen.ends_with(&vec![expected.clone(); 5])
        });
    };
    board.write("on", true);
    board.write("torque", 25.0);
    repeats(&mut board, [0xff, 150]);

    board.set("bus.present", false);
    board.goes_offline("unplugged");
    board.set("bus.present", true);
    board.enters("running");
    board.write("on", true);
    board.shows("on", true);

    board.host.set_mode(Mode::Stop);
    repeats(&mut board, [0xfe, 125]);
}
