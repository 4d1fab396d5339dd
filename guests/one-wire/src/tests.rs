use std::time::Duration;

use dinrail_sdk::testing::{self, Bench, Rig};
use dinrail_sdk::{Error, json};

use crate::{OneWire, w1};

const ID: &str = "28-000005e2fdc3";
const GOOD: &str = "72 01 4b 46 7f ff 0e 10 57";

fn slave(pad: &str, verdict: &str, millidegrees: i32) -> String {
    format!("{pad} : crc={} {verdict}\n{pad} t={millidegrees}", &pad[24..])
}

fn round(bench: &Bench, rig: &mut Rig<OneWire>) {
    bench.advance(Duration::from_secs(2));
    rig.scan().unwrap();
}

fn reply(length: i32, status: i32, size: i32, payload: &str) -> Vec<u8> {
    [0, length, status, 0x124, size, 0]
        .into_iter()
        .flat_map(i32::to_be_bytes)
        .chain(payload.bytes())
        .collect()
}

#[test]
fn scratchpads_are_judged() {
    let judge =
        |pad, verdict, t| w1::celsius(ID, &slave(pad, verdict, t)).map_err(|it| it.to_string());
    assert_eq!(judge(GOOD, "YES", 23125), Ok(23.125));
    assert_eq!(judge("5e ff 4b 46 7f ff 02 10 b6", "YES", -10125), Ok(-10.125));
    let bad = [
        (GOOD, "NO", 23125, "CRC"),
        ("73 01 4b 46 7f ff 0e 10 57", "YES", 23187, "CRC"),
        ("50 05 4b 46 7f ff 0c 10 1c", "YES", 85000, "power-on"),
        ("00 00 00 00 00 00 00 00 00", "YES", 0, "stuck"),
        (GOOD, "YES", 126000, "range"),
    ];
    for (pad, verdict, t, reason) in bad {
        assert!(judge(pad, verdict, t).unwrap_err().contains(reason), "{pad}");
    }
    for text in ["", "23125", "72 01 : crc=57 YES\n72 01 t=1", "é\né"] {
        assert!(w1::celsius(ID, text).is_err());
    }
}

#[test]
fn attempts_keep_a_value_through_a_glitch() {
    let bench = Bench::new();
    let (files, path) = (bench.sysfs("w1"), w1::sensor_path(ID));
    files.set(&path, slave(GOOD, "YES", 23125));
    let mut rig = bench.start(json!({ "attempts": 2 })).unwrap();
    round(&bench, &mut rig);
    files.set(&path, "");
    round(&bench, &mut rig);
    assert_eq!(rig.analog(ID), Ok(23.125));
    round(&bench, &mut rig);
    assert!(rig.fault(ID).is_some());
}

#[test]
fn a_latecomer_is_announced_once() {
    let bench = Bench::new();
    let files = bench.sysfs("w1");
    files.set("w1_bus_master1/therm_bulk_read", "0");
    assert!(matches!(bench.start::<OneWire>(json!({})), Err(Error::Unavailable(_))));
    files.set(&w1::sensor_path(ID), "");
    let mut rig = bench.start(json!({ "bulk": [1] })).unwrap();
    files.set("10-000802b4a1c7/w1_slave", "");
    (0..12).for_each(|_| round(&bench, &mut rig));
    let found = json!({ "id": "10-000802b4a1c7", "type": "DS18S20" });
    assert_eq!(bench.take_events(), [("found".into(), found)]);
    assert_eq!(files.take_writes()[0].1, "trigger\n");
}

#[test]
fn a_dht_rests_between_reads_and_its_bad_readings_are_rejected() {
    let bench = Bench::new();
    let files = bench.sysfs("iio");
    let set = |temperature: &str, humidity: &str| {
        files.set("iio:device0/in_temp_input", temperature);
        files.set("iio:device0/in_humidityrelative_input", humidity);
    };
    let config = json!({ "dht": [{ "name": "room", "device": "iio:device0" }] });
    let mut rig = bench.start(config).unwrap();
    for (temperature, humidity) in
        [("0", "0"), ("80100", "50000"), ("-40100", "50000"), ("20000", "100000")]
    {
        set("-10100\n", "50000\n");
        round(&bench, &mut rig);
        set(temperature, humidity);
        bench.advance(Duration::from_millis(1999));
        rig.scan().unwrap();
        assert_eq!(rig.analog("room-temperature"), Ok(-10.1));
        round(&bench, &mut rig);
        assert!(rig.fault("room-temperature").is_some() && rig.fault("room-humidity").is_some());
    }
}

#[test]
fn a_servers_replies_are_judged() {
    let read = |pieces: &[Vec<u8>]| {
        let bench = Bench::new();
        let server = bench.socket("link");
        let point = json!({ "name": "t", "path": "28.4AEC29CDBAAB/temperature" });
        let mut rig = bench.start::<OneWire>(json!({ "owfs": [point] })).unwrap();
        pieces.iter().for_each(|piece| server.feed(piece.clone()));
        rig.read().map(|()| rig.analog("t").ok())
    };
    let whole = reply(12, 12, 12, "      19.586");
    assert_eq!(
        read(&[reply(-1, 0, 0, ""), whole[..7].into(), whole[7..].into()]),
        Ok(Some(19.586))
    );
    for text in ["          85", "     127.938", "         nan"] {
        assert_eq!(read(&[reply(12, 12, 12, text)]), Ok(None));
    }
    assert_eq!(read(&[reply(0, -1, 0, "")]), Ok(None));
    assert_eq!(read(&[reply(0, 0, 1, "")]), Ok(None), "the reply to a safe write is no value");
    assert_eq!(read(&[whole[..33].into()]), Err(Error::Timeout));
    for broken in
        [reply(i32::MAX, 0, 0, ""), reply(-2, 0, 0, ""), reply(1, 1, -1, "1"), reply(1, 1, 2, "1")]
    {
        assert!(matches!(read(&[broken]), Err(Error::Device(_))));
    }
}

#[test]
fn mistakes_are_named() {
    let config = json!({
        "thermometers": [{ "name": "a", "id": "w1_bus_master1" }],
        "dht": [{ "name": "b", "device": "../x" }],
        "owfs": [{ "name": "a", "path": "28.4AEC29CDBAAB" }],
        "attempts": 0,
    });
    let paths: Vec<_> = testing::problems::<OneWire>(config).into_iter().map(|it| it.0).collect();
    assert_eq!(
        paths,
        ["/thermometers/0/id", "/dht/0/device", "/owfs/0/name", "/owfs/0/path", "/attempts"]
    );
}
