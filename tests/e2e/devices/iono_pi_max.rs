//! `iono-pi-max` against a model of its kernel module and controller.

use dinrail_host::Mode;
use serde_json::{Value, json};

use crate::support::assert_contains;
use crate::support::board::{Board, check_example, conforms};

const EXAMPLE: &str = include_str!("../../../examples/iono-pi-max.toml");

fn start(config: Value) -> Board {
    Board::start("iono-pi-max", config, "")
}

/// Makes one of the module's files hold exactly this.
fn pin(board: &Board, path: &str, text: &'static str) {
    let file = board.simulation.bench().file(format!("/sys/class/ionopimax/{path}"));
    file.on_read(move || Ok(format!("{text}\n").into()));
}

#[test]
fn the_example_is_accepted() {
    check_example(EXAMPLE);
}

#[test]
fn it_passes_plugin_test() {
    conforms("iono-pi-max", EXAMPLE, &["board"]);
}

#[test]
fn documented_texts_become_engineering_units() {
    let modes = json!({ "av1": "unipolar", "av2": "bipolar", "ai1": "unipolar", "at1": "pt1000" });
    let monitors = ["ups", "supplies", "temperatures", "fan", "flags"];
    let mut board = start(json!({ "modes": modes, "monitors": monitors }));
    let cases = [
        ("analog_in/av1", "500000", "av1", 5.0),
        ("analog_in/av2", "-100000", "av2", -1.0),
        ("analog_in/ai1", "12000", "ai1", 12.0),
        ("analog_in/at1", "-1250", "at1", -12.5),
        ("sys_temp/top", "4137", "temp-top", 41.37),
        ("power_in/mon_v", "23950", "supply-voltage", 23.95),
        ("power_out/vso_mon_i", "120", "vso-current", 0.12),
        ("ups/status", "6", "ups-status", 6.0),
    ];
    for (path, text, channel, value) in cases {
        pin(&board, path, text);
        board.reads(channel, value);
    }
    let written = |path| {
        board
            .simulation
            .bench()
            .file(format!("/sys/class/ionopimax/analog_in/{path}"))
            .take_writes()
    };
    assert_eq!(["av1_mode", "av2_mode", "at1_mode"].map(written), [&[][..], &["B"], &["2"]]);
    board.write("fan-on", true);
    board.reads("fan", true);

    pin(&board, "sys_state/status_all", "256");
    board.faults("av1", "converter has failed");
    board.reads("ad4112-err", true);
    board.reads("temp-top", 41.37);
}

#[test]
fn outputs_follow_outlive_a_controller_reset_and_go_safe() {
    let modes = json!({ "ao1": "voltage", "ao2": "current", "dt1": "output", "dt2": "input" });
    let mut board = start(json!({ "terminals": ["o4", "oc1", "buzzer", "l4"], "modes": modes }));
    let (switches, levels) =
        (["o4", "oc1", "buzzer", "dt1"], [("ao1", 7.5), ("ao2", 12.0), ("l4-g", 255.0)]);
    switches.iter().for_each(|name| board.write(name, true));
    levels.iter().for_each(|(name, level)| board.write(name, *level));
    for _ in 0..2 {
        switches.iter().for_each(|name| board.shows(name, true));
        levels.iter().for_each(|(name, level)| board.shows(name, *level));
        let points = board.simulation.points();
        assert_eq!(points.iter().find(|it| it.name == "io.ao1").unwrap().unit, "V");
        board.set("reset", true);
    }
    board.set("dt2", true);
    board.reads("dt2", true);
    board.shows("ao1", 7.5);

    board.host.set_mode(Mode::Stop);
    switches.iter().for_each(|name| board.shows(name, false));
    levels.iter().for_each(|(name, _)| board.shows(name, 0.0));
}

#[test]
fn letters_and_error_flags_fault_their_own_output() {
    let mut board = start(json!({ "modes": { "ao1": "current" } }));
    board.write("o1", true);
    for (output, letter, reason) in [
        ("o1", "S", "fault while closed"),
        ("o2", "F", "fault while open"),
        ("oc3", "S", "short circuit"),
    ] {
        board.set(&format!("{output}-fault"), letter);
        board.faults(output, reason);
        assert_contains(&board.command("self-test", json!({})).unwrap_err(), &[output, reason]);
        board.set(&format!("{output}-fault"), "");
    }
    board.set("ao1-errors", 2);
    board.faults("ao1", "load error");
    board.reads("o1", true);
}

#[test]
fn the_fast_inputs_outlive_the_controller() {
    let mut board = start(json!({ "monitors": ["supplies"] }));
    board.set("controller", false);
    board.faults("supply-voltage", "busy");
    board.set("di3", true);
    board.reads("di3", true);
    board.write("o1", true);
    board.set("controller", true);
    board.shows("o1", true);
    board.reads("supply-voltage", 24.0);
}

#[test]
fn counters_outlive_a_restart() {
    let config = json!({ "terminals": ["di1", "button"], "counters": ["di1", "button"], "debounce": { "di1": "5ms", "button": "5ms" } });
    let mut board = start(config);
    for level in [false, true, false, true] {
        for name in ["di1", "button"] {
            board.set(name, level);
            board.reads(name, level);
        }
    }
    board.host.restart("io").unwrap();
    // Orders are taken in turn, so it is the fresh instance that answers.
    board.command("help", json!({})).unwrap();
    board.set("di1", false);
    // The first stable level counts as a change.
    for (name, count) in [("di1-off-count", 3.0), ("di1-count", 2.0), ("button-count", 2.0)] {
        board.reads(name, count);
    }
}

#[test]
fn a_card_is_reported_each_time_and_noise_once() {
    let mut board = start(json!({ "terminals": [], "w2": {} }));
    board.reads("w2-frames", 0.0);
    for _ in 0..2 {
        board.set("w2", "0 00010010 0011010001010110 0");
        let frame = board.report("w2");
        assert_eq!((&frame["bits"], &frame["value"]), (&json!(26), &json!(2386092)));
    }
    board.set("w2-noise", 15);
    assert_eq!(board.report("w2-noise"), json!({ "reason": "pulse-too-long" }));
    board.reads("w2-noise", 1.0);
    board.reads("w2-frames", 2.0);
}

#[test]
fn the_watchdog_is_fed_in_stop() {
    let mut board = start(json!({ "terminals": [], "heartbeat": true }));
    board.host.set_mode(Mode::Stop);
    let before = board.point("heartbeats").as_f64().unwrap();
    board.until("three beats", |it| it.point("heartbeats").as_f64().unwrap() >= before + 3.0);
    board.reads("watchdog-expired", false);
}

#[test]
fn commands_reach_only_the_listed_settings() {
    let groups = ["power", "sd", "usb", "serial", "mcu", "watchdog", "supplies", "expbus", "io"];
    let mut board =
        start(json!({ "terminals": [], "modes": { "ao1": "voltage" }, "settings": groups }));
    let set = |setting: &str, value: Value| {
        board.command("set", json!({ "setting": setting, "value": value }))
    };
    assert_eq!(set("power/down_delay", json!(30)), Ok(json!({ "previous": "60", "value": "30" })));
    set("sd/sdx_default", json!("b")).unwrap();
    set("serial/rs232_rs485_inv", json!("9600 8N1")).unwrap();
    // The module would take "true" as a flip, and cut the power.
    set("usb/usb1_enabled", json!(true)).unwrap();
    assert_contains(&set("ups/enabled", json!(0)).unwrap_err(), &["add \"ups\""]);

    board.command("save-defaults", json!({})).unwrap();
    board.set("reset", true);
    let shown = board.command("settings", json!({})).unwrap();
    assert!(shown.as_object().unwrap().values().all(Value::is_string), "{shown}");
    let paths = ["power/down_delay", "sd/sdx_default", "usb/usb1_enabled", "mcu/fw_version"];
    assert_eq!(paths.map(|path| &shown[path]), ["30", "B", "1", "1.10"]);

    board.write("ao1", 5.0);
    board.shows("ao1", 5.0);
    assert_contains(
        &board.command("save-defaults", json!({})).unwrap_err(),
        &["level at power-on"],
    );
    board.command("factory-reset", json!({})).unwrap();
    assert_eq!(board.command("settings", json!({})).unwrap()["power/down_delay"], "60");
}
