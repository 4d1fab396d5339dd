//! `iono-pi` against its model, by both ways into the board.

use dinrail_host::Mode;
use serde_json::{Value, json};

use crate::support::board::{Board, check_example, conforms};

const EXAMPLE: &str = include_str!("../../../examples/iono-pi.toml");

const OUTPUTS: [(&str, u32); 8] = [
    ("o1", 17),
    ("o2", 27),
    ("o3", 22),
    ("o4", 23),
    ("oc1", 18),
    ("oc2", 25),
    ("oc3", 24),
    ("led", 7),
];

fn start(config: Value) -> Board {
    Board::start("iono-pi", config, "")
}

#[test]
fn the_example_is_accepted() {
    check_example(EXAMPLE);
}

#[test]
fn it_passes_plugin_test() {
    conforms("iono-pi", EXAMPLE, &["board"]);
}

#[test]
fn each_terminal_is_on_its_documented_line() {
    let mut board =
        start(json!({ "ttl1": "input", "ttl2": "input", "ttl3": "output", "ttl4": "output" }));
    let chip = board.simulation.bench().gpio("pinctrl-rp1");
    let inputs = [
        ("di1", 16),
        ("di2", 19),
        ("di3", 13),
        ("di4", 12),
        ("di5", 6),
        ("di6", 5),
        ("ttl1", 4),
        ("ttl2", 26),
    ];
    for (name, line) in inputs {
        board.reads(name, false);
        chip.set_input(line, true);
        board.reads(name, true);
    }
    for (name, line) in OUTPUTS.into_iter().chain([("ttl3", 20), ("ttl4", 21)]) {
        assert!(!chip.level(line));
        board.write(name, true);
        board.until(name, |_| chip.level(line));
    }
}

#[test]
fn both_ways_in_give_the_same_board() {
    // 1640 counts, and the full scale. The module rounds down to millivolts.
    for (via, volts) in
        [("direct", [12.00316, 29.971305, 2.968875]), ("module", [12.003, 29.971, 2.968])]
    {
        let config =
            json!({ "via": via, "debounce": { "di2": "20ms" }, "ttl1": "input", "ttl2": "output" });
        let mut board = start(config);
        for (name, applied) in [("ai1", 12.003), ("ai2", 35.0), ("ai4", 3.3)] {
            board.set(name, applied);
        }
        for (name, volts) in ["ai1", "ai2", "ai4"].into_iter().zip(volts).chain([("ai3", 0.0)]) {
            board.reads(name, volts);
        }
        for name in ["di1", "di2", "ttl1"] {
            board.reads(name, false);
            board.set(name, true);
            board.reads(name, true);
        }
        let outputs = || OUTPUTS.into_iter().map(|(name, _)| name).chain(["ttl2"]);
        for name in outputs() {
            board.write(name, true);
            board.shows(name, true);
        }
        assert_eq!(board.command("self-test", json!({})).unwrap()["ok"], true);

        board.host.set_mode(Mode::Stop);
        outputs().for_each(|name| board.shows(name, false));
        board.set("ai3", 1.189);
        board.reads("ai3", 1.189);
        assert_eq!(board.host.providers()[0].denials, 0);
    }
}

#[test]
fn a_level_shorter_than_the_debounce_does_not_count() {
    let mut board = start(json!({ "debounce": { "di1": "1h" } }));
    board.set("di1", true);
    board.set("di2", true);
    board.reads("di2", true);
    board.reads("di1", false);
}

#[test]
fn the_relays_work_without_the_converter() {
    let mut board = start(json!({}));
    board.set("adc.present", false);
    board.faults("ai1", "");
    board.write("o1", true);
    board.shows("o1", true);
    board.set("adc.present", true);
    board.reads("ai1", 0.0);
}

#[test]
fn the_relays_work_while_the_kernel_holds_the_leds_line() {
    let mut board = Board::start_after("iono-pi", json!({}), "", |simulation| {
        simulation.bench().gpio("pinctrl-rp1").reserve(7);
    });
    board.faults("led", "spi0-1cs");
    board.write("o1", true);
    board.shows("o1", true);
}
