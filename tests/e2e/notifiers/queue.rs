//! What becomes of events while a target is down, the host dies, or the disk is full.

use std::fs;
use std::io::Write;
use std::process::Command;
use std::time::Duration;

use serde_json::json;

use super::hook::{Answer, Hook};
use super::plant::{NOTES, Plant, numbers};
use super::servers::{InfluxDb, Postgres, sqlite};
use crate::support::api::Client;
use crate::support::{Rig, Running, assert_contains, wait_until};

const FILE: &str = "state/queues/hook.webhook.db";

#[test]
fn every_queued_event_arrives_in_order_after_an_outage_and_a_crash() {
    let (mut postgres, mut influx, hook) = (Postgres::new(), InfluxDb::new(), Hook::start());
    let tables = [postgres.notifier("sql"), influx.notifier("flux"), hook.notifier("hook")];
    let plant = Plant::start(&(tables.join(NOTES) + NOTES));
    let all = ["sql", "flux", "hook"];
    plant.note(1..=5);
    plant.wait_for_all(&all, json!({ "state": "online", "sent": 6, "queued": 0 }));

    postgres.0.stop();
    influx.0.stop();
    hook.answer(|_| Answer::HangUp);
    plant.note(6..=40);
    plant.wait_for_all(&all, json!({ "state": "offline", "queued": 35, "dropped": 0 }));

    // Now the targets are down at the start. Each run begins with the item's empty state.
    let plant = plant.crash();
    plant.note(41..=50);
    plant.wait_for_all(&all, json!({ "state": "offline", "queued": 46, "sent": 0 }));

    hook.answer(|_| Answer::ok());
    postgres.start();
    influx.start();
    plant.wait_for_all(&all, json!({ "state": "online", "sent": 46, "queued": 0, "dropped": 0 }));
    let expected = Vec::from_iter(1..=50);
    assert_eq!(hook.numbers_up_to(50), expected);
    assert_eq!(
        json!(influx.query("SELECT value FROM \"sensor:lab/note\"").concat()),
        json!(expected)
    );
    let stored = "SELECT json_agg(value ORDER BY time) FROM dinrail_states WHERE status = 1";
    assert_eq!(postgres.sql(stored), format!("{expected:?}"));
    assert_eq!(plant.rig.names_in("state/queues"), [""; 0]);
    plant.end_keeping_secrets();
}

#[test]
fn events_that_are_only_in_memory_outlast_a_reload_and_a_stop() {
    let hook = Hook::down();
    let table = hook.notifier("hook") + &NOTES.replace("40ms", "1h");
    let plant = Plant::start(&table);
    plant.note(1..=2);
    plant.wait_for_status("hook", json!({ "state": "offline" }));
    assert_eq!(plant.rig.names_in("state/queues"), [""; 0]);

    plant.reload(&format!("{table}space = \"north\""));
    plant.wait_for_status("hook", json!({ "queued": 3 }));
    plant.note(3..=4);
    let plant = plant.restart();
    plant.wait_for_status("hook", json!({ "queued": 6 }));
    hook.answer(|_| Answer::ok());
    // The reloaded notifier began with the state of the moment.
    assert_eq!(hook.numbers_up_to(4), [1, 2, 2, 3, 4]);
}

#[test]
fn past_the_bound_the_oldest_go_and_are_counted() {
    // While its test is stalled, none of the events that go is on its way.
    let hook = Hook::start();
    hook.answer(|_| Answer::Stall);
    let plant = Plant::start(&format!("{}{NOTES}max-queue = \"4KiB\"", hook.notifier("hook")));
    let count = |row: &serde_json::Value, key: &str| row[key].as_u64().unwrap() as u32;
    plant.note(1..=10);
    plant.wait_for_status("hook", json!({ "queued": 11, "dropped": 0 }));
    plant.note(11..=100);
    let row = plant.wait_for_row("hook", "101 events", |it| {
        count(it, "queued") + count(it, "dropped") == 101 && *it == plant.status("hook")
    });
    let (queued, dropped) = (count(&row, "queued"), count(&row, "dropped"));
    assert!((11..25).contains(&queued), "{row}");
    let listed = plant.rig.dinrail(&["notifier", "list"]).exits(0).stdout;
    let words: Vec<_> = listed.lines().nth(1).unwrap().split_whitespace().skip(4).take(3).collect();
    assert_eq!(words.join(" "), format!("0 {queued} {dropped}"));

    hook.answer(|_| Answer::ok());
    assert_eq!(hook.numbers_up_to(100), Vec::from_iter(dropped..=100));
    assert_contains(&plant.host.terminate().stderr, &["notifier hook is losing events"]);
}

#[test]
fn a_stalled_target_delays_no_other_notifier_and_no_stop() {
    let (stalled, prompt) = (Hook::start(), Hook::start());
    stalled.answer(|_| Answer::Stall);
    // One server that never answers does for all three kinds.
    let address = stalled.address;
    let tables = [
        stalled.notifier("hook"),
        format!("[notifier.flux]\ninfluxdb = \"http://{address}\"\ndatabase = \"plant\"\n"),
        prompt.notifier("prompt"),
        "[notifier.db]\nhistory = true\n".into(),
    ];
    let plant = Plant::start(&(tables.join(NOTES) + NOTES));
    wait_until("both to be stalled", || stalled.stalled() >= 2);
    plant.note(1..=20);
    assert_eq!(prompt.numbers_up_to(20), Vec::from_iter(1..=20));
    plant.wait_for_status("db", json!({ "sent": 21 }));
    // Their first calls are still under way, and yet their events have reached the disk.
    plant.wait_for_all(&["hook", "flux"], json!({ "sent": 0, "queued": 21 }));

    let _plant = plant.restart();
    stalled.answer(|post| if post.head.contains("/in ") { Answer::ok() } else { Answer::HangUp });
    assert_eq!(stalled.numbers_up_to(20), Vec::from_iter(1..=20));
}

#[test]
fn a_backlog_drains_over_a_line_that_is_too_slow_for_a_whole_batch() {
    let hook = Hook::down();
    let plant = Plant::start(&(hook.notifier("hook") + &NOTES.replace("60s", "1s")));
    plant.note(1..=7);
    plant.wait_for_status("hook", json!({ "queued": 8 }));
    hook.answer(|post| match post.json()["data"].as_array().unwrap().len() {
        ..=4 => Answer::ok(),
        _ => Answer::Stall,
    });
    // On a busy machine a small one may time out too, and come again.
    let mut numbers = hook.numbers_up_to(7);
    numbers.sort();
    numbers.dedup();
    assert_eq!(numbers, [1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn a_full_disk_stops_the_history_until_there_is_room_and_nothing_else() {
    let (rig, hook) = (Rig::new(), Hook::start());
    rig.plant(&format!("[notifier.db]\nhistory = true\n{NOTES}{}{NOTES}", hook.notifier("hook")));
    let key = rig.dinrail(&["key", "add", "admin", "--role", "admin"]).exits(0).stdout;
    // The state folder is on a small file system that only this host has.
    let script = "mkdir disk && mount -t tmpfs -o size=2m tmpfs disk && cp -r state disk && \
        chmod 700 disk/state && exec \"$0\" run site.toml --json --state-dir disk/state";
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_dinrail")]);
    command.current_dir(rig.path(""));
    let mut host = Running::spawn(command);
    host.wait_for_scan_process();
    host.wait_for_value("bench.di0", false);
    let ballast = format!("/proc/{}/cwd/disk/ballast", host.guardian().as_raw_nonzero());
    let mut plant = Plant { admin: Client::new(&host.api_url(), key.trim()), host, rig };
    plant.wait_for_status("db", json!({ "sent": 1, "queued": 0 }));
    plant.wait_for_status("hook", json!({ "sent": 1, "queued": 0 }));

    // A queue's file that goes meanwhile would leave room, so it is filled until that shows.
    let mut filled = fs::File::options().create(true).append(true).open(&ballast).unwrap();
    let mut last = 0;
    wait_until("the history and its queue to be out of room", || {
        filled.write_all(&vec![0; 2 << 20]).unwrap_err();
        last += 1;
        plant.note([last]);
        std::thread::sleep(Duration::from_millis(20));
        let reason = plant.status("db")["reason"].to_string();
        reason.contains("full") && reason.contains("its queue")
    });
    assert_eq!(hook.numbers_up_to(last), Vec::from_iter(1..=last));
    plant.admin.post("actions", json!({ "item": "unit:hall/lamp", "status": 1 })).is(200);
    plant.host.wait_for_value("bench.di0", true);

    filled.set_len(0).unwrap();
    plant.wait_for_status("db", json!({ "state": "online", "sent": last + 1, "dropped": 0 }));
    assert_eq!(plant.history("db"), numbers(1..=last));
    assert!(plant.host.terminate().exits(0).events("lost").is_empty());
}

#[test]
fn a_damaged_queue_is_set_aside_and_a_new_one_begun() {
    let (rig, hook) = (Rig::new(), Hook::down());
    let mut bytes = fs::read(rig.thaw("hook.webhook.db", FILE).path(FILE)).unwrap();
    bytes[4096..].fill(0xa5);
    rig.write(FILE, &bytes);
    let plant = Plant::on(rig, &(hook.notifier("hook") + NOTES));
    plant.note(1..=3);
    plant.wait_for_status("hook", json!({ "queued": 4 }));
    hook.answer(|_| Answer::ok());
    assert_eq!(hook.numbers_up_to(3), [1, 2, 3]);

    let names = plant.rig.names_in("state/queues");
    let aside = names.iter().find(|name| name.starts_with("hook.webhook.db.damaged-")).unwrap();
    assert_eq!(fs::read(plant.rig.path("state/queues").join(aside)).unwrap(), bytes);
    assert_contains(&plant.host.terminate().stderr, &["is damaged", aside]);
}

#[test]
fn a_queue_of_a_newer_format_is_left_alone() {
    let (rig, hook) = (Rig::new(), Hook::start());
    sqlite(&rig.thaw("hook.webhook.db", FILE).path(FILE), "PRAGMA user_version = 2");
    let before = fs::read(rig.path(FILE)).unwrap();
    let plant = Plant::on(rig, &(hook.notifier("hook") + NOTES));
    plant.note([3]);
    plant.wait_for_reason("hook", "it has format 2, and this dinrail reads up to 1; upgrade");
    assert!(hook.events("state").is_empty());
    assert_eq!(fs::read(plant.rig.path(FILE)).unwrap(), before);

    // Once it can be read, its events still come first.
    fs::rename(plant.rig.thaw("hook.webhook.db", "older").path("older"), plant.rig.path(FILE))
        .unwrap();
    assert_eq!(hook.numbers_up_to(3), [1, 2, 3]);
}

#[test]
fn queues_of_format_1_are_delivered_and_a_second_delivery_adds_no_row() {
    let (rig, hook, flux) = (Rig::new(), Hook::start(), Hook::start());
    rig.thaw_queue("hook.webhook.db").thaw_queue("flux.influxdb.db").thaw_queue("db.history.db");
    let tables = [
        hook.notifier("hook"),
        format!("[notifier.flux]\ninfluxdb = \"http://{}\"\ndatabase = \"plant\"\n", flux.address),
        "[notifier.db]\nhistory = true\nkeep = \"forever\"\n".into(),
    ];
    let plant = Plant::on(rig, &(tables.join(NOTES) + NOTES));
    // Each holds the empty state, 1, 2 and a text.
    plant.wait_for_all(&["hook", "flux", "db"], json!({ "sent": 5 }));
    let values = Vec::from_iter(hook.events("state").iter().map(|state| state["value"].clone()));
    assert_eq!(values, ["", "1", "2", "two words", ""]);
    let lines = String::from_iter(flux.posts().into_iter().map(|post| post.body));
    assert_contains(&lines, &["sensor:lab/note,host=plc1 status=1i", ",value=2 ", "\"two words\""]);
    assert_eq!(json!(plant.history("db")), json!([1.0, 2.0, "two words"]));

    plant.rig.thaw_queue("db.history.db");
    let plant = plant.restart();
    plant.wait_for_status("db", json!({ "sent": 5 }));
    assert_eq!(json!(plant.history("db")), json!([1.0, 2.0, "two words"]));
}
