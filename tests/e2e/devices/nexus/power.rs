use dinrail_host::Mode;
use serde_json::json;

use super::{ORIGIN, posts};
use crate::support::assert_contains;
use crate::support::board::Board;

#[test]
fn by_default_it_only_reads() {
    let mut board = Board::start("nexus-power", json!({}), ORIGIN);
    board.set("ocp_cnt_5v0", 2);
    for (channel, value) in [
        ("voltage-3v3", 3.301),
        ("voltage-12v", 11.936),
        ("current-5v0", 0.536),
        ("limit-3v3", 5.95),
        ("source-total", 28.75),
        ("efficiency-5v0", 90.0),
        ("temperature-board", 40.353),
        ("temperature-pmc", 36.632),
        ("over-current-5v0", 2.0),
        ("fan-setting", 80.0),
    ] {
        board.reads(channel, value);
    }
    assert_eq!(board.command("self-test", json!({})).unwrap()["faults"], json!([]));
    assert_contains(&board.command("reset", json!({})).unwrap_err(), &["to `commands`"]);
    assert_eq!(posts(&board), []);
}

#[test]
fn the_fan_is_forced_in_steps_and_given_back_in_stop() {
    let mut board = Board::start("nexus-power", json!({ "fan": true, "rpm": true }), ORIGIN);
    board.write("fan", 81.0);
    board.write("fan-force", true);
    board.reads("fan-level", 100.0);
    board.reads("fan-rpm", 4500.0);
    board.set("reboot", true);
    board.shows("fan-forced", true);
    board.host.set_mode(Mode::Stop);
    board.reads("fan-forced", false);
    board.reads("fan-rpm", 0.0);
}

#[test]
fn limits_include_their_bounds() {
    let mut board = Board::start("nexus-power", json!({ "commands": ["limits", "reset"] }), ORIGIN);
    let limits = |twelve| json!({ "limit-3v3": 5.95, "limit-5v0": 1, "limit-12v": twelve });
    board.command("limits", limits(2.4)).unwrap();
    let body = json!({ "limit_3v3": 5950, "limit_5v0": 1000, "limit_12v": 2400 });
    assert_eq!(posts(&board), [("limits".into(), body)]);
    board.reads("limit-5v0", 1.0);
    assert_contains(&board.command("limits", limits(2.5)).unwrap_err(), &["from 0.1 to 2.4 A"]);
    board.command("reset", json!({})).unwrap();
    board.reads("limit-5v0", 4.95);
}
