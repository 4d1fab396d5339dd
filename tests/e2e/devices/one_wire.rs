//! `one-wire` against its models. `owserver.rs` has it against the real server.

use dinrail_host::Mode;
use serde_json::{Value, json};

use crate::support::board::{Board, check_example, conforms};

const EXAMPLE: &str = include_str!("../../../examples/one-wire.toml");

const ID: &str = "28-000005e2fdc3";

fn start(mut config: Value) -> Board {
    config["refresh"] = "10ms".into();
    Board::start("one-wire", config, "tcp:127.0.0.1:4304")
}

#[test]
fn the_example_is_accepted() {
    check_example(EXAMPLE);
}

#[test]
fn it_passes_plugin_test() {
    conforms("one-wire", EXAMPLE, &["sensors", "cellar"]);
}

#[test]
fn a_thermometer_is_discovered_and_listed() {
    let mut board = start(json!({}));
    board.reads(ID, 23.125);
    let found = json!([{ "path": ID, "type": "DS18B20", "attributes": ["temperature"], "values": { "temperature": "23.125" } }]);
    assert_eq!(board.command("scan", json!({ "full": true })), Ok(found));
}

#[test]
fn each_bad_reading_faults_only_its_own_thermometer() {
    let thermometers =
        json!([{ "name": "tank", "id": ID }, { "name": "yard", "id": "22-00000344a1b2" }]);
    let mut board = start(json!({ "thermometers": thermometers, "bulk": [1] }));
    board.set("w1.conversion", 5);
    board.set("yard", -10.125);
    let cases = [
        ("no-answer", "no answer"),
        ("bad-crc", "CRC is bad"),
        ("power-on", "power-on value"),
        ("low-power", "short of power"),
        ("stuck", "all zeros"),
        ("gone", "unplugged"),
    ];
    for (fault, reason) in cases {
        board.reads("tank", 23.125);
        board.set("tank.fault", fault);
        board.faults("tank", reason);
        board.reads("yard", -10.125);
        board.set("tank.fault", "none");
    }
    for genuine in [85.0, 0.0] {
        board.set("tank", genuine);
        board.reads("tank", genuine);
    }
}

#[test]
fn a_dht22_gives_temperature_and_humidity() {
    let mut board = start(json!({ "dht": [{ "name": "room", "device": "iio:device0" }] }));
    board.reads("room-temperature", 35.1);
    board.reads("room-humidity", 65.2);
    board.set("room.fault", "stuck");
    board.faults("room-humidity", "all zeros");
    board.set("room-temperature", -10.1);
    board.set("room.fault", "none");
    board.reads("room-temperature", -10.1);
}

#[test]
fn owfs_outputs_go_safe_and_its_inputs_are_read_in_stop() {
    let mut board = start(json!({ "owfs": [
        { "name": "tank", "path": "28.4AEC29CDBAAB/temperature" },
        { "name": "door", "path": "29.54F81BE8E78D/sensed.1", "type": "digital" },
        { "name": "pump", "path": "29.54F81BE8E78D/PIO.0", "type": "digital", "output": true },
    ] }));
    board.set("tank", 85);
    board.faults("tank", "power-on value");
    board.write("pump", true);
    board.shows("pump", true);
    board.set("link.fault", "cut-off");
    board.goes_offline("hung up");
    board.set("link.fault", "none");
    board.enters("running");
    board.write("pump", true);
    board.shows("pump", true);

    board.host.set_mode(Mode::Stop);
    board.shows("pump", false);
    board.set("door", true);
    board.set("tank", 19.586);
    board.reads("door", true);
    board.reads("tank", 19.586);
}
