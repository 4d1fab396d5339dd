use std::time::Duration;

use dinrail_sdk::gpio::Bias;
use dinrail_sdk::testing::{self, Bench};
use dinrail_sdk::{Error, json};

use crate::IonoPi;

#[test]
fn the_converter_gets_the_documented_frames() {
    let bench = Bench::new();
    let (_pins, adc) = (bench.gpio("pins"), bench.spi("adc"));
    adc.respond(|_, reply| reply.copy_from_slice(&[0xff, 0xe6, 0x68]));
    let mut rig = bench.start::<IonoPi>(json!({})).unwrap();
    rig.scan().unwrap();
    assert_eq!(adc.settings(), Some((0, 50_000)));
    assert_eq!(adc.take_sent(), [[6, 0x40, 0], [6, 0, 0], [6, 0x80, 0], [6, 0xc0, 0]]);
    assert_eq!((rig.analog("ai1"), rig.analog("ai3")), (Ok(12.00316), Ok(1.189)));
}

#[test]
fn conversions_follow_the_write_one_at_a_time_and_go_on_in_stop() {
    let bench = Bench::new();
    let (_pins, adc) = (bench.gpio("pins"), bench.spi("adc"));
    let mut rig = bench.start::<IonoPi>(json!({})).unwrap();
    rig.scan().unwrap();
    adc.take_sent();
    let mut converted = 0;
    for _ in 0..42 {
        bench.advance(Duration::from_millis(10));
        rig.read().unwrap();
        assert!(adc.take_sent().is_empty());
        rig.write().unwrap();
        let frames = adc.take_sent().len();
        assert!(frames <= 1);
        converted += frames;
    }
    assert_eq!(converted, 16);
    for _ in 0..11 {
        bench.advance(Duration::from_millis(10));
        rig.read().unwrap();
    }
    assert_eq!(adc.take_sent().len(), 4);
}

#[test]
fn a_missing_converter_faults_only_the_analog_inputs() {
    let bench = Bench::new();
    let (pins, adc) = (bench.gpio("pins"), bench.spi("adc"));
    adc.fail(Error::unavailable("SPI is off"));
    pins.set(16, true);
    let mut rig = bench.start::<IonoPi>(json!({ "debounce": { "di1": "20ms" } })).unwrap();
    rig.scan().unwrap();
    assert_eq!((rig.digital("di1"), rig.analog("ai1")), (Ok(true), Err("SPI is off")));
    let input = pins.input(16).unwrap();
    assert_eq!((input.bias, input.debounce_us), (Bias::Disabled, 20_000));
    adc.recover();
    assert_eq!(rig.command("self-test", json!({})).unwrap()["ok"], true);
}

#[test]
fn only_what_is_used_is_requested() {
    let grants = |config| -> Vec<_> {
        testing::requests::<IonoPi>(config).unwrap().into_iter().map(|it| it.grant).collect()
    };
    let [pins] = &grants(json!({ "terminals": ["di2", "o4"], "ttl3": "output" }))[..] else {
        panic!("there is no need for SPI");
    };
    assert_eq!((&pins["inputs"], &pins["outputs"]), (&json!([19]), &json!([23, 20])));
    assert_eq!(pins["safe"], json!({ "23": 0, "20": 0 }));
    assert_eq!(
        grants(json!({ "via": "module", "terminals": ["di2", "o4"] })),
        [json!({
            "sysfs": "/sys/class/ionopi",
            "read": ["digital_in/di2"], "write": ["relay/o4"], "safe": { "relay/o4": "0" },
        })]
    );
}

#[test]
fn mistakes_are_named() {
    let config = json!({
        "terminals": ["di1", "di7", "di1", "di2"],
        "debounce": { "di1": "500us", "di3": "5ms" },
    });
    let paths: Vec<_> = testing::problems::<IonoPi>(config).into_iter().map(|it| it.0).collect();
    assert_eq!(paths, ["/terminals/1", "/terminals/2", "/debounce/di1", "/debounce/di3"]);
}
