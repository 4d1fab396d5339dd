use dinrail_host::Mode;
use serde_json::json;

use super::{ORIGIN, posts};
use crate::support::assert_contains;
use crate::support::board::{Board, granted};

#[test]
fn by_default_it_only_reads() {
    let mut board = Board::start("nexus-bmc", json!({}), ORIGIN);
    for (channel, value) in [
        ("voltage-1v8", 1.788),
        ("voltage-rtc", 2.949),
        ("ntc0", 38.703),
        ("ntc1", 29.587),
        ("watchdog-timeout", 0.0),
        ("shutdown-timeout", 600.0),
    ] {
        board.reads(channel, value);
    }
    board.reads("usb-slot7", true);
    board.set("emergency", true);
    board.reads("emergency", true);
    let devices = board.command("usb-devices", json!({})).unwrap();
    assert_eq!(devices["devices"][0]["product"], "ETHERNET V1.1.0");
    assert_contains(&board.command("hard-reset", json!({})).unwrap_err(), &["to `commands`"]);

    let table = granted("nexus-bmc", &json!({}), ORIGIN);
    assert!(["POST", "alive", "save", "*"].iter().all(|word| !table.contains(word)), "{table}");
}

#[test]
fn the_watchdog_and_the_buzzer_follow_their_outputs() {
    let mut board = Board::start("nexus-bmc", json!({ "watchdog": "10m", "buzzer": 3 }), ORIGIN);
    board.write("watchdog", true);
    board.reads("watchdog-timeout", 600.0);
    board.until("a feed", |it| {
        let requests = super::server(it).take_requests();
        requests.iter().any(|it| it.path_and_query == "/api/bmc/1.0/0/watchdog/alive")
    });
    board.set("reboot", true);
    board.shows("watchdog", 600_000.0);
    board.write("buzzer", true);
    let sound = ("buzzer".into(), json!({ "mode": 4, "duration": 1000 }));
    board.until("the third sound", |it| posts(it).contains(&sound));

    board.host.set_mode(Mode::Stop);
    board.shows("watchdog", 0.0);
    board.shows("buzzer", 0.0);
}

#[test]
fn the_commands_that_the_config_names_work_in_stop() {
    let commands = [
        ("shutdown-timeout", json!({ "timeout": "100s" })),
        ("save-watchdog", json!({})),
        ("system-sounds", json!({ "enabled": false })),
        ("usb-hub", json!({ "enabled": false })),
        ("usb-slot", json!({ "slot": 7, "enabled": false })),
        ("usb-reset", json!({})),
        ("usb-bootloader", json!({ "enabled": true, "timeout": "100s" })),
        ("reset", json!({})),
        ("shutdown", json!({})),
    ];
    let names = Vec::from_iter(commands.iter().map(|it| it.0).chain(["hard-reset"]));
    let mut board = Board::start("nexus-bmc", json!({ "commands": names, "buzzer": 1 }), ORIGIN);
    board.host.set_mode(Mode::Stop);
    for (name, arguments) in commands {
        assert_eq!(board.command(name, arguments), Ok(json!({ "status": "success" })), "{name}");
    }
    board.reads("shutdown-timeout", 100.0);
    board.reads("usb-hub", false);
    board.reads("usb-slot7", false);
    board.reads("usb-slot6", true);
    let points = ["system-sounds", "usb-bootloader", "shutting-down"].map(|it| board.point(it));
    assert_eq!(points, [false, true, true]);
    let refusal = board.command("shutdown-timeout", json!({ "timeout": "9s" })).unwrap_err();
    assert_contains(&refusal, &["from \"10s\" to \"600s\""]);
    board.command("hard-reset", json!({})).unwrap();
    board.report("restarted");
}
