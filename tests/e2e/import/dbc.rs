//! DBC files.

use std::process::Command;

use dinrail_sim::can::{Frame, frame};
use serde_json::{Value, json};

use super::{DBC, checked, import, imported, is_refused};
use crate::support::board::Board;
use crate::support::{assert_contains, python};

const DRIVE: &str = include_str!("maps/drive.dbc");

#[test]
fn imported_signals_read_as_cantools_decodes_them() {
    let script = include_str!("../../peers/dbc_file.py");
    let made = Command::new(python()).args(["-c", script]).output().unwrap();
    assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
    let made: Value = serde_json::from_slice(&made.stdout).unwrap();

    let config = imported(DBC, made["dbc"].as_str().unwrap(), "")["config"].take();
    let mut board = Board::start("can", config, "vcan9");
    let (bus, mut compared) = (board.simulation.bench().can("vcan9"), 0);
    for case in made["frames"].as_array().unwrap() {
        let data: Vec<u8> = serde_json::from_value(case["data"].clone()).unwrap();
        let sent = frame(case["id"].as_u64().unwrap() as u32, data);
        bus.repeat(Frame { extended: case["extended"] == true, ..sent });
        for (name, value) in case["values"].as_object().unwrap() {
            board.reads(name, value.as_f64().unwrap());
            compared += 1;
        }
    }
    assert!(compared > 150, "{compared} values");
}

#[test]
fn a_file_gives_the_same_frames_after_it_was_edited_by_hand() {
    let frames = json!([
        { "id": "0x181", "signals": [
            { "name": "Ready", "start": 0, "length": 1 },
            { "name": "Temperature-Status", "start": 8, "length": 8, "offset": -40, "unit": "°C", "min": -40, "max": 215 },
            { "name": "Torque", "start": 23, "length": 12, "order": "big", "type": "signed", "scale": 0.5, "unit": "Nm", "min": -1024, "max": 1023.5, "label": "At the shaft; after the gear" },
            { "name": "Speed", "start": 32, "length": 32, "type": "float", "unit": "rpm" },
        ] },
        { "id": "0x18fef1fe", "timeout": "3000ms", "signals": [
            { "name": "Page", "start": 0, "length": 8 },
            { "name": "Volts", "start": 8, "length": 16, "scale": 0.125, "unit": "V", "multiplexer": "Page", "when": 0 },
            { "name": "Temperature-Cells", "start": 8, "length": 16, "type": "signed", "scale": 0.25, "unit": "°C", "multiplexer": "Page", "when": 1 },
        ] },
    ]);
    for file in [DRIVE.as_bytes(), include_bytes!("maps/drive-edited.dbc")] {
        let provider = imported(DBC, file, "--frame Status --frame Cells");
        assert_eq!(provider["config"]["frames"], frames);
        assert_eq!(imported(DBC, file, "")["grants"]["bus"]["send"], json!([]));
    }
}

#[test]
fn a_frame_is_sent_only_with_a_safe_value_for_each_signal() {
    is_refused(DBC, DRIVE, "--output Command", &["map:25", "--output Enable=VALUE"]);
    is_refused(DBC, DRIVE, "--output Target=5", &["neither a frame nor a signal of one"]);
    is_refused(DBC, DRIVE, "--frame Stats", &["did you mean \"Status\"?"]);

    let flags = "--output Command=0 --output Brake=on --output Target=10 --output Cells=1";
    let (rig, finished) = import(DBC, DRIVE, flags);
    let frames = ["[2,228,7,0]", "[0,8,0,0,0,0,0,0]", "[1,4,0,0,0,0,0,0]"];
    assert_contains(&finished.exits(0).stdout, &frames);
    let provider = checked(&rig);
    assert_eq!(provider["config"]["frames"][2]["cycle"], "20ms");
    assert_eq!(
        (&provider["safe"]["Brake"], &provider["safe"]["Target"]),
        (&json!(true), &json!(10.0))
    );
}

#[test]
fn j1939_frames_are_matched_by_their_group() {
    let file = r#"BO_ 2364540158 EEC1: 8 Engine
 SG_ Speed : 24|16@1+ (0.125,0) [0|8031.875] "rpm" Plc
BO_ 2348810279 TSC1: 8 Retarder
 SG_ Mode : 0|2@1+ (1,0) [0|3] "" Engine
BA_ "ProtocolType" "J1939";"#;
    let frames = imported(DBC, file, "")["config"]["frames"].take();
    let keys = |it: &Value| json!([it["pgn"], it["source"], it["destination"]]);
    assert_eq!(
        [keys(&frames[0]), keys(&frames[1])],
        [json!([61444, null, null]), json!([0, 39, 0])]
    );
    assert_eq!(imported(DBC, file, "--match id")["config"]["frames"][0]["id"], "0xcf004fe");
}

#[test]
fn each_line_that_is_left_out_is_named() {
    let file = DRIVE
        .replace("8|8@1+", "8|8@2+")
        .replace("23|12@0-", "63|12@0-")
        .replace("BO_ 513 Command:", "BO_ 513 Command")
        .replace("VAL_ 385", "VALUE 385");
    let unusable = [
        "map:16: a signal is written as",
        "map:17: the signal needs 9 bytes",
        "map:25: a frame is written as",
        "map:36: \"VALUE\" starts no DBC statement",
    ];
    is_refused(DBC, &file, "", &unusable);
    let (rig, finished) = import(DBC, &file, "--skip-unusable");
    assert_contains(&finished.exits(0).stdout, &unusable);
    let channels = checked(&rig)["channels"].take();
    let mut names: Vec<_> =
        channels.as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect();
    names.sort();
    assert_eq!(names, ["Page", "Ready", "Speed", "Temperature", "Volts"]);

    // Without this line, a float would be read as an integer.
    is_refused(DBC, DRIVE.replace("Speed : 1;", "Speed : 7;"), "--skip-unusable", &["map:37"]);
}
