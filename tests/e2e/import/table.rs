//! Register tables, as vendors write them and spreadsheets save them.

use std::fs::File;
use std::io::Write;

use rustix::pty::{self, OpenptFlags};
use serde_json::{Value, json};

use super::{METER, POINTS, checked, import, imported, is_refused};
use crate::support::{Finished, Rig, assert_contains};

/// One key of each point.
#[track_caller]
fn each(key: &str, table: &str, flags: &str) -> Value {
    let provider = imported(POINTS, table, flags);
    provider["config"]["points"].as_array().unwrap().iter().map(|it| it[key].clone()).collect()
}

#[test]
fn a_table_gives_the_same_points_and_grant_however_it_was_saved() {
    let points = json!([
        { "name": "voltage", "at": "h0", "type": "u16", "scale": 0.1, "unit": "V", "label": "Phase voltage" },
        { "name": "kuehler-temperatur", "at": "h1", "type": "i16", "scale": 0.01, "unit": "°C", "label": "Heat sink, left" },
        { "name": "energy", "at": "h2", "type": "u32", "scale": 1000, "unit": "Wh", "label": "Total energy" },
        { "name": "flow", "at": "i0", "type": "f32", "unit": "m³/h", "label": "Flow rate" },
        { "name": "set-point", "at": "h10", "type": "i16", "scale": 0.5, "unit": "°C", "label": "Room set point" },
        { "name": "pump", "at": "c0", "label": "Pump relay" },
        { "name": "door", "at": "d1", "label": "Door contact" },
    ]);
    for saved in [
        METER.as_bytes(),
        include_bytes!("maps/meter-windows-1252.csv"),
        include_bytes!("maps/meter-utf-16.txt"),
        &include_bytes!("maps/meter-utf-16.txt")[2..],
        include_bytes!("maps/meter-quoted.csv"),
    ] {
        let provider = imported(POINTS, saved, "");
        assert_eq!(provider["config"], json!({ "points": points }));
        let grant = &provider["grants"]["link"];
        assert_eq!(grant["read"], json!(["c0", "d1", "h0-3", "h10", "i0-1"]));
        assert_eq!(grant["write"], json!([]));
    }
}

#[test]
fn addresses_are_counted_as_the_table_shows_or_the_flags_say() {
    for (table, flags, expected) in [
        ("name,register\na,400001\nb,365536\nc,100003", "", &["h0", "i65535", "d2"][..]),
        ("name,address\na,4x0001\nb,3x00010\nc,0x0002", "", &["h0", "i9", "c1"]),
        ("name,address,FC\na,0x0010,03H\nb,1Fh,0x04\nc,0x1,1/5", "", &["h16", "i31", "c1"]),
        ("name,Address (hex),table\na,0010,Holding Registers\nb,1A,IR", "", &["h16", "i26"]),
        ("name,address,type\na,0,Input register\nb,7,coil\nc,7,holding", "", &["i0", "c7", "h7"]),
        ("name,offset,register\na,0,40001\nb,2,40003", "", &["h0", "h2"]),
        ("register,address\nVolts,\"40,001\"\nAmps,40002.0", "", &["h0", "h1"]),
        ("name,address\na,100", "--numbering from-1 --table input", &["i99"]),
        ("name,address\na,30775", "--numbering from-0 --table holding", &["h30775"]),
        ("name,address\na,30775", "--numbering modicon", &["i774"]),
        (
            "Wert,Nr\na,0\nb,10\nc,1A",
            "--column name=wert --column hex-address=Nr --table coil",
            &["c0", "c16", "c26"],
        ),
    ] {
        assert_eq!(each("at", table, flags), json!(expected), "{table}");
    }
    let offsets = each("offset", "name,offset,register\na,0,40001\nb,2,40003", "");
    assert_eq!(offsets, json!([null, null]));
    assert_eq!(
        each("offset", "name,offset,register\na,0,40001\nb,-40,40003", ""),
        json!([null, -40])
    );
    assert_eq!(each("bit", "name,address\na,40001.0\nb,40001.12", ""), json!([0, 12]));
}

#[test]
fn factors_multiply_or_divide_as_the_table_shows_or_the_flag_says() {
    for (heading, cells, flags, expected) in [
        ("Factor", ["x0,1", "x10"], "", json!([0.1, 10])),
        ("Scale", ["1/100", "10^-3"], "", json!([0.01, 0.001])),
        ("Divisor", ["10", "1"], "", json!([0.1, null])),
        ("Decimals", ["2", "0"], "", json!([0.01, null])),
        ("Gain", ["10", "1000"], "--factor divide", json!([0.1, 0.001])),
        ("Scale factor", ["-1", "2"], "--factor exponent", json!([0.1, 100])),
        ("Multiplier", ["1.000", "0,5"], "", json!([1000, 0.5])),
        ("Multiplier", ["1.500", "2"], "--decimal point", json!([1.5, 2])),
        ("Unit", ["0.1 °C", "1/min"], "", json!([0.1, null])),
    ] {
        let table = format!("name;address;{heading}\na;40001;{}\nb;40002;{}", cells[0], cells[1]);
        assert_eq!(each("scale", &table, flags), expected, "{table}");
    }
}

#[test]
fn types_take_their_width_from_the_size_and_their_order_from_the_flag() {
    let table = "name,address,type,length,word order\n\
        a,40001,S32,4,\nb,40003,IEEE 754,8,\nc,40007,Unsigned,2,\nd,40008,U32,4,AB CD";
    assert_eq!(each("type", table, ""), json!(["i32", "f64", "u16", "u32"]));
    assert_eq!(each("order", table, "--order cdab"), json!(["cdab", "cdab", null, "abcd"]));
}

#[test]
fn a_sunspec_table_keeps_its_scale_factors_strings_and_codes() {
    let table = "Address,Size,Name,Type,SF,Units,Bit,NaN\n\
        40053,16,SN,string,,,,\n40084,1,W,int16,W_SF,W,,0x8000\n40085,1,W_SF,sunssf,,,,\n\
        40094,4,WH,acc64,,Wh,,\n40108,1,Mode,enum16,,,7..4,";
    let config = &imported(POINTS, table, "--numbering from-1 --table holding")["config"];
    assert_eq!(config["strings"], json!([{ "name": "SN", "at": "h40052", "registers": 16 }]));
    let points = json!([
        { "name": "W", "at": "h40083", "type": "i16", "scale-factor": "h40084", "unit": "W", "no-value": [0x8000] },
        { "name": "W_SF", "at": "h40084", "type": "i16" },
        { "name": "WH", "at": "h40093", "type": "u64", "unit": "Wh" },
        { "name": "Mode", "at": "h40107", "type": "u16", "bits": [4, 7] },
    ]);
    assert_eq!(config["points"], points);
    is_refused(POINTS, table, "", &["--numbering"]);
}

#[test]
fn namesakes_get_their_addresses_and_keep_their_text_as_the_label() {
    let table = "name,address\nTemp. 1,40001\nTemp 1,40002\n,40003";
    assert_eq!(each("name", table, ""), json!(["temp-1-h0", "temp-1-h1", "h2"]));
    assert_eq!(each("label", table, ""), json!(["Temp. 1", "Temp 1", null]));
}

#[test]
fn what_is_ambiguous_is_refused_with_its_line_and_the_flag() {
    for (table, parts) in [
        ("name,address\na,100", ["map:2", "--numbering from-0|from-1|modicon"]),
        ("name,address\na,30775", ["map:2", "--numbering"]),
        ("name,address\na,40000\nb,40001", ["map:2", "--numbering"]),
        ("name,address,fc\na,30001,3", ["map:2", "--numbering"]),
        ("name,address\n\na,0", ["map:3", "--table holding|input|coil|discrete"]),
        ("name,address\na,0010\nb,001A", ["map:3", "hex-address=address"]),
        ("name,address,gain\na,40001,1\nb,40002,10", ["map:3", "--factor multiply|divide"]),
        ("name,address,scale\na,40001,x10", ["map:2", "--factor"]),
        ("name;address;max\na;40001;1.500", ["map:2", "--decimal point|comma"]),
        ("name,address,slave\na,40001,1\nb,40001,2", ["map:3", "a table for each"]),
        ("what,where\na,40001", ["header", "--column address=HEADING"]),
        ("name,address\na,4.00E+04", ["map:2", "\"4.00E+04\" is not an address"]),
        ("PK\x03\x04", ["workbook", "CSV"]),
        ("\n", ["empty", "fix"]),
    ] {
        is_refused(POINTS, table, "", &parts);
    }
    let cyrillic = b"name,address,unit\n\xd2\xee\xea,40001,\xc0";
    is_refused(POINTS, cyrillic, "", &["map:2", "--encoding"]);
    let point = &imported(POINTS, cyrillic, "--encoding windows-1251")["config"]["points"][0];
    assert_eq!(*point, json!({ "name": "tok", "at": "h0", "unit": "А", "label": "Ток" }));
}

#[test]
fn a_terminal_is_asked_instead() {
    let typist = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    pty::unlockpt(&typist).unwrap();
    let terminal = pty::ioctl_tiocgptpeer(&typist, OpenptFlags::RDWR | OpenptFlags::NOCTTY);
    let mut typist = File::from(typist);
    typist.write_all(b"eh?\nfrom-1\ninput\ndivide\ny\n").unwrap();

    let rig = Rig::new();
    rig.write("map", "name,address,gain\na,100,10\nb,none yet,10");
    let mut command = rig.command(&["add", "site.toml"]);
    let output = command.args(POINTS.split(' ')).stdin(terminal.unwrap()).output().unwrap();
    assert_contains(&Finished::from(output).exits(0).stdout, &["100 is address 99", "map:3"]);
    let points = json!([{ "name": "a", "at": "i99", "scale": 0.1 }]);
    assert_eq!(checked(&rig)["config"]["points"], points);
}

#[test]
fn each_row_that_is_left_out_is_named_with_its_line() {
    let table = "Title\r\n\r\nname,address,type,scale,words,access,min,max\r\n\
        \"two\r\nlines\",40001,u16,0.1,1,R,,\r\n\r\n\
        Measurements\r\n\
        clock,40002,datetime,,3,R,,\r\n\
        comma,40005,u16,0,1,1,R,,\r\n\
        wide,40006,u16,,2,R,,\r\n\
        reset,40008,u16,,1,W,,\r\n\
        upside-down,40009,u16,,1,R,9,1\r\n\
        Reserved,40010,u16,,1,R,,\r\n\
        open,40011,\"u16,,1,R,,\r\n\
        swallowed,40012,u16,,1,R,,\r\n";
    let unusable = [
        "map:8: clock: \"datetime\" is not a type",
        "map:9: it has more cells",
        "map:10: wide: it has 2 registers",
        "map:11: it is write-only",
        "map:12: `min` is above `max`",
        "map:14: a quote is not closed",
    ];
    is_refused(POINTS, table, "", &[&unusable[..], &["--skip-unusable"]].concat());

    let (rig, finished) = import(POINTS, table, "--skip-unusable");
    let notes = ["map:7: \"Measurements\"", "map:13: \"Reserved\" is left out"];
    assert_contains(&finished.exits(0).stdout, &[&unusable[..], &notes].concat());
    assert_eq!(checked(&rig)["grants"]["link"]["read"], json!(["h0"]));
}
