//! `wiegand` against pulses on simulated lines.

use serde_json::json;

use crate::support::board::{Board, check_example, conforms};

const EXAMPLE: &str = include_str!("../../../examples/wiegand.toml");

const CARD: &str = "0 00010010 0011010001010110 0";

#[test]
fn the_example_is_accepted() {
    check_example(EXAMPLE);
}

#[test]
fn it_passes_plugin_test() {
    conforms("wiegand", EXAMPLE, &["door"]);
}

#[test]
fn two_readers_report_their_own_frames() {
    let mut board = Board::start("wiegand", json!({}), "chip");
    let card =
        json!({ "bits": 26, "value": 2386092, "hex": "2468ac", "facility": 18, "card": 13398 });
    board.set("w1", CARD);
    assert_eq!(board.report("w1"), card);
    // Too fast for the vendor's kernel module, and fine for its library.
    board.set("w2.interval", 1000);
    board.set("w2", "18:13398");
    assert_eq!(board.report("w2"), card);
    board.set("w2", "1".repeat(64));
    assert_eq!(board.report("w2"), json!({ "bits": 64, "value": u64::MAX, "hex": "f".repeat(16) }));
    board.reads("w1-frames", 1.0);
    board.reads("w2-frames", 2.0);
}

#[test]
fn noise_is_reported_and_the_next_card_is_read() {
    let mut board = Board::start("wiegand", json!({}), "chip");
    let cases = [
        (5, 2000, "pulse-too-short"),
        (200, 2000, "pulse-too-long"),
        (50, 400, "too-early"),
        (50, 3000, "too-late"),
    ];
    for (width, interval, reason) in cases {
        board.set("w1.width", width);
        board.set("w1.interval", interval);
        board.set("w1", CARD);
        assert_eq!(board.report("w1-noise"), json!({ "reason": reason }));
    }
    board.set("w1.interval", 2000);
    board.set("w1", CARD);
    assert_eq!(board.report("w1")["card"], 13398);
    board.reads("w1-noise", 4.0);

    board.simulation.bench().gpio("chip").set_input(26, false);
    board.faults("w1-frames", "stays low");
    board.reads("w2-frames", 0.0);
}
