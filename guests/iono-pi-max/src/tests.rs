use std::time::Duration;

use dinrail_sdk::testing::{self, Bench, Files, Rig, Scripted};
use dinrail_sdk::{Value, json};

use crate::IonoPiMax;

fn grant(config: &Value) -> Value {
    testing::requests::<IonoPiMax>(config.clone()).unwrap().remove(0).grant
}

/// A board that has just the requested files, each holding 0.
fn board(config: &Value) -> (Bench, Scripted<Files>) {
    let (bench, grant) = (Bench::new(), grant(config));
    let files = bench.sysfs("files");
    for path in ["read", "write"].iter().filter_map(|key| grant[key].as_array()).flatten() {
        files.set(path.as_str().unwrap(), "0\n");
    }
    (bench, files)
}

fn start(config: Value) -> (Bench, Scripted<Files>, Rig<IonoPiMax>) {
    let (bench, files) = board(&config);
    let rig = bench.start(config).unwrap();
    (bench, files, rig)
}

fn run(bench: &Bench, rig: &mut Rig<IonoPiMax>, milliseconds: u32) {
    for _ in 0..milliseconds / 10 {
        bench.advance(Duration::from_millis(10));
        rig.scan().unwrap();
    }
}

fn writes(files: &Scripted<Files>) -> Vec<String> {
    files.take_writes().into_iter().map(|(path, text)| format!("{path}={text}")).collect()
}

#[test]
fn nothing_dangerous_is_requested_unless_the_config_asks() {
    let config =
        json!({ "monitors": ["ups", "supplies", "flags", "temperatures"], "heartbeat": true });
    let grant = grant(&config);
    let written = grant["write"].as_array().unwrap().iter().map(|it| it.as_str().unwrap());
    let others: Vec<_> = written.filter(|path| !path.starts_with("digital_out/o")).collect();
    assert_eq!(others, ["watchdog/heartbeat"]);
    assert_eq!(grant["safe"]["digital_out/o1"], "0");
}

#[test]
fn an_analog_output_is_disconnected_while_its_mode_changes() {
    let (bench, files, mut rig) = start(json!({ "terminals": [], "modes": { "ao1": "voltage" } }));
    let sequence = |level| {
        ["_enabled=0", "_mode=V", level, "_enabled=1"].map(|it| format!("analog_out/ao1{it}"))
    };
    assert_eq!(writes(&files), sequence("=0"));
    rig.set_analog("ao1", 65.536);
    run(&bench, &mut rig, 1000);
    assert_eq!(writes(&files), ["analog_out/ao1=10000"]);
    files.set("analog_out/ao1_mode", "I\n");
    run(&bench, &mut rig, 1000);
    assert_eq!(writes(&files), sequence("=10000"));
}

#[test]
fn settings_that_are_right_are_not_written_and_a_first_read_writes_nothing() {
    let config = json!({
        "terminals": ["di1", "di2"], "modes": { "av1": "bipolar" }, "w2": {},
        "debounce": { "di1": "50ms", "di2": "50ms" }, "debounce-off": { "di1": "0s", "di2": "0s" },
    });
    let (bench, files) = board(&config);
    files.set("digital_in/di1_deb_on_ms", "50\n");
    let mut rig = bench.initialize::<IonoPiMax>(config).unwrap();
    rig.read().unwrap();
    assert_eq!(writes(&files), [""; 0]);
    assert_eq!((rig.digital("di1"), rig.digital("di2")), (Ok(false), Err("it is not set up yet")));
    run(&bench, &mut rig, 2000);
    let written = writes(&files);
    assert!(written.contains(&"digital_in/di2_deb_on_ms=50".into()));
    assert!(!written.iter().any(|write| write.contains("di1")));
    assert_eq!((rig.digital("di2"), rig.analog("av1")), (Ok(false), Ok(0.0)));
}

#[test]
fn unsettled_and_implausible_readings_are_faults() {
    let modes = json!({ "av1": "unipolar", "at1": "pt100" });
    let (bench, files, mut rig) = start(json!({ "counters": ["di1"], "modes": modes }));
    files.set("digital_in/di1_deb", "-1\n");
    files.set("digital_in/di1_deb_on_cnt", "4294967296\n");
    files.set("analog_in/av1", "8388607\n");
    files.set("analog_in/at1", "warm\n");
    run(&bench, &mut rig, 2000);
    assert!(rig.fault("di1").unwrap().contains("not been stable"));
    assert_eq!(rig.analog("di1-count"), Ok(4294967296.0));
    assert_eq!(rig.fault("av1"), Some("83.88607 V is outside 0 to 20 V"));
    assert_eq!(rig.fault("at1"), Some("it reads `warm`"));
}

#[test]
fn slow_files_are_not_read_between_an_input_and_its_output() {
    let (bench, files, mut rig) =
        start(json!({ "terminals": [], "monitors": ["supplies"], "refresh": "0s" }));
    run(&bench, &mut rig, 100);
    files.set("power_in/mon_v", "24000\n");
    rig.read().unwrap();
    assert_eq!(rig.analog("supply-voltage"), Ok(0.0));
    rig.write().unwrap();
    rig.read().unwrap();
    assert_eq!(rig.analog("supply-voltage"), Ok(24.0));
}

#[test]
fn the_frame_from_before_the_start_is_not_replayed() {
    let (bench, files, mut rig) = start(json!({ "terminals": [], "w1": {} }));
    let mut frames = |text: &str| {
        files.set("wiegand/w1_data", text);
        run(&bench, &mut rig, 50);
        bench.take_events().len()
    };
    assert_eq!(frames("81234567 26 2386092\n"), 0);
    assert_eq!(frames("81334567 26 2386092\n"), 1);
    assert_eq!(frames("81434567 0 0\n"), 0);
}

#[test]
fn the_heartbeat_goes_on_in_stop() {
    let (bench, files, mut rig) = start(json!({ "terminals": [], "heartbeat": true }));
    for _ in 0..100 {
        rig.read().unwrap();
        bench.advance(Duration::from_millis(10));
    }
    assert_eq!(writes(&files), ["watchdog/heartbeat=F"; 4]);
}

#[test]
fn a_setting_is_checked_and_written_only_on_a_difference() {
    let (_bench, files, mut rig) =
        start(json!({ "terminals": [], "settings": ["power", "usb", "serial"] }));
    let mut set = |setting: &str, value: Value| {
        rig.command("set", json!({ "setting": setting, "value": value }))
            .map_err(|it| it.to_string())
    };
    set("usb/usb1_enabled", json!(true)).unwrap();
    set("power/sd_switch", json!(0)).unwrap();
    set("serial/rs232_rs485_inv", json!("9600 8n1")).unwrap();
    assert!(set("power/off_time", json!(65536)).unwrap_err().contains("from 1 to 65535"));
    assert!(set("serial/rs232_rs485_inv", json!("9601 8N1")).is_err());
    assert!(set("sd/sdx_routing", json!("B")).unwrap_err().contains("add \"sd\" to `settings`"));
    assert!(set("mcu/i2c_write", json!(1)).unwrap_err().contains("no setting"));
    assert_eq!(writes(&files), ["usb/usb1_enabled=1", "serial/rs232_rs485_inv=9600 8N1"]);
}

#[test]
fn mistakes_are_named() {
    let config = json!({
        "debounce-off": { "button": "5ms" }, "counters": ["o1"], "w2": {}, "modes": { "dt2": "input", "dt3": "input" },
    });
    let paths: Vec<_> = testing::problems::<IonoPiMax>(config).into_iter().map(|it| it.0).collect();
    assert_eq!(paths, ["/debounce-off/button", "/counters/0", "/modes/dt3"]);
}
