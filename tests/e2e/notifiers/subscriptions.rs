//! What all notifiers share, seen through web hooks: subscriptions, reloads, the list and the test.

use dinrail_control::Role;
use serde_json::{Value, json};

use super::hook::Hook;
use super::plant::{NOTE, NOTES, Plant};
use crate::support::{ROOMY, Rig, Running, assert_contains, wait_until};

/// The values of `key`, in order and each once.
fn distinct(events: &[Value], key: &str) -> Vec<String> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    let mut values: Vec<_> = events.iter().map(|event| text(&event[key])).collect();
    values.sort();
    values.dedup();
    values
}

fn subjects(hook: &Hook) -> Vec<String> {
    distinct(&Vec::from_iter(hook.posts().iter().map(|post| post.json())), "subject")
}

#[test]
fn each_gets_the_subjects_items_and_statuses_that_it_asked_for() {
    let [plain, picky, actions] = [(); 3].map(|()| Hook::start());
    let tables = [
        plain.notifier("plain"),
        picky.notifier("picky")
            + "subscribe.state.items = [\"unit:#\", \"lab\"]\n\
            subscribe.action = { items = \"hall\", statuses = [\"completed\", \"failed\"] }\n",
        actions.notifier("actions") + "subscribe = { action = true, state = false }\n",
    ];
    let plant = Plant::start(&(tables.join("timeout = \"60s\"\n") + "timeout = \"60s\""));
    plant.rig.dinrail(&["action", "unit:hall/lamp", "on"]).exits(0);
    plant.note([7]);
    for hook in [&plain, &picky] {
        hook.wait_for("state", "value", "7");
    }

    let mut items = vec!["sensor:bench/di0", NOTE, "unit:bench/do0", "unit:hall/lamp"];
    assert_eq!(distinct(&plain.events("state"), "oid"), items);
    assert_eq!(subjects(&plain), ["state", "test"]);
    items.remove(0);
    assert_eq!(distinct(&picky.events("state"), "oid"), items);
    let ended = picky.wait_for("action", "status", "completed");
    assert_eq!(ended.len(), 1);
    assert_eq!(
        [&ended[0]["item_oid"], &ended[0]["nstatus"]],
        [&json!("unit:hall/lamp"), &json!(1)]
    );
    assert!(actions.wait_for("action", "status", "completed").len() > 1);
    assert_eq!(subjects(&actions), ["action", "test"]);
}

#[test]
fn logs_come_from_their_level_up_and_providers_and_the_server_tell_of_themselves() {
    let ([grave, chatty], rig) = ([(); 2].map(|()| Hook::start()), Rig::new());
    let bad = rig.guest_table("bad", "panics", ROOMY);
    let tables = grave.notifier("grave")
        + "timeout = \"60s\"\nsubscribe.log.level = \"error\"\n"
        + &chatty.notifier("chatty")
        + "timeout = \"60s\"\nsubscribe = { log = true, provider = true, server = true }\n";
    let plant = Plant::on(rig, &tables);
    plant.rig.dinrail(&["stop"]).exits(0);
    chatty.wait_for("server", "e", "stop");
    plant.rig.dinrail(&["start"]).exits(0);
    chatty.wait_for("log", "msg", "the site is in run");
    plant.reload(&(tables + &bad));
    plant.rig.set("bad/trigger", "1");

    let errors = grave.wait_for("log", "th", "bad");
    assert_eq!(distinct(&errors, "l"), ["40"]);
    assert_eq!([&errors[0]["h"], &errors[0]["mod"], &errors[0]["p"]], ["plc1", "provider", "uc"]);
    assert_eq!(subjects(&grave), ["log", "test"]);
    let fault = chatty.wait_for("provider", "state", "faulted").pop().unwrap();
    assert_eq!([&fault["provider"], &fault["event"], &fault["c"]], ["bad", "provider", "uc/plc1"]);

    // What a stop leaves undelivered, the next run sends.
    let _plant = plant.restart();
    let events = chatty.wait_for("server", "e", "leaving");
    assert_eq!(events[0]["e"], "restart");
    assert_eq!(distinct(&events, "e"), ["leaving", "reload", "restart", "run", "stop"]);
}

#[test]
fn repeat_sends_the_states_again_with_the_time_of_sending() {
    let hook = Hook::start();
    let _plant = Plant::start(&format!(
        "{}{NOTES}subscribe.state.repeat = \"100ms\"",
        hook.notifier("hook")
    ));
    wait_until("four of the one state", || hook.events("state").len() >= 4);
    let states = hook.events("state");
    assert_eq!(
        (distinct(&states, "oid"), distinct(&states, "status")),
        (vec![NOTE.into()], vec!["0".into()])
    );
    let times = Vec::from_iter(states.iter().map(|state| state["t"].as_f64().unwrap()));
    assert!(times.is_sorted_by(|earlier, later| later - earlier > 0.05), "{times:?}");
}

#[test]
fn a_reload_restarts_only_the_notifiers_that_changed() {
    let [kept, changed, added] = [(); 3].map(|()| Hook::start());
    let same = kept.notifier("kept") + "timeout = \"60s\"\nsubscribe.state.items = \"lab\"\n";
    let keyed = changed.notifier("changed") + NOTES + "key.file = \"key\"\n";
    let rig = Rig::new();
    rig.write("key", "old");
    let plant = Plant::on(rig, &format!("{same}{keyed}[notifier.gone]\nprometheus = true"));
    plant.note([1]);
    plant.wait_for_status("changed", json!({ "sent": 2 }));

    // Only the file of its secret has changed.
    plant.rig.write("key", "new");
    plant.reload(&format!(
        "{same}{keyed}{}{NOTES}[item.\"sensor:lab/new\"]",
        added.notifier("added")
    ));
    plant.note([2]);
    assert_eq!(added.numbers_up_to(2), [1, 2]);
    changed.numbers_up_to(2);
    assert_eq!(changed.posts().last().unwrap().json()["k"], "new");
    kept.wait_for("state", "oid", "sensor:lab/new");
    assert_eq!(kept.numbers_up_to(2), [1, 2]);
    assert_eq!(kept.posts().iter().filter(|post| post.json()["subject"] == "test").count(), 1);
    let names = distinct(plant.admin.get("notifiers").as_array().unwrap(), "name");
    assert_eq!(names, ["added", "changed", "kept"]);

    // A reload that is refused changes nothing.
    plant.rig.plant("[notifier.kept]\nwebhook = 1").dinrail(&["reload"]).exits(2);
    plant.note([3]);
    assert_eq!(kept.numbers_up_to(3), [1, 2, 3]);
}

#[test]
fn the_list_and_the_test_say_whether_each_works_to_those_who_may_know() {
    let (up, down) = (Hook::start(), Hook::down());
    let plant = Plant::start(&(up.notifier("up") + NOTES + &down.notifier("down") + NOTES));
    let row = json!({
        "name": "up", "kind": "webhook", "target": format!("http://{}/in", up.address),
        "state": "online", "reason": null, "sent": 1, "queued": 0, "dropped": 0,
    });
    plant.wait_for_status("up", row.clone());
    plant.wait_for_status("down", json!({ "state": "offline" }));
    let notifier = |words: &[&str]| plant.rig.dinrail(&[&["notifier"], words].concat());
    assert_eq!(notifier(&["list", "--json"]).exits(0).json()[1], row);
    assert_eq!(plant.admin.get("notifiers")[1], row);
    assert_contains(&notifier(&["list"]).stdout, &["NAME", "DROPPED", "online", "offline"]);

    assert_eq!(notifier(&["test", "up"]).exits(0).stdout, "up: ok\n");
    let tested = notifier(&["test", "--json"]).exits(1).json();
    assert_eq!([&tested[0]["ok"], &tested[1]["ok"]], [false, true]);
    assert_contains(&notifier(&["test", "dawn"]).stderr, &["no notifier named \"dawn\"", "down"]);

    let limited = plant.admin.with(Some(&plant.rig.key("lab", Role::Admin, &["lab"])));
    limited.call("GET", "notifiers", Value::Null).fails(403, "limited to some groups");
    limited.post("notifiers/up/test", Value::Null).is(403);
    assert_contains(&plant.admin.get("audit").to_string(), &["test notifier up"]);
    let moved = json!({ "path": ["notifier", "up", "webhook"], "value": format!("http://{}/", down.address) });
    assert!(plant.admin.call("PATCH", "site", moved).status >= 400);
    assert_eq!(plant.status("up"), row);
}

#[test]
fn no_notifier_runs_while_the_site_is_simulated() {
    let (rig, hook) = (Rig::new(), Hook::start());
    rig.plant(&format!("{}[notifier.db]\nhistory = true", hook.notifier("hook")));
    let mut host = Running::spawn(rig.command(&["run", "site.toml", "--json", "--simulate"]));
    host.wait_for_scan_process();
    host.wait_for_state("bench", "running");
    assert_eq!(rig.dinrail(&["notifier", "list"]).exits(0).stdout, "no notifier is running\n");
    let log = host.terminate().exits(0).stderr;
    assert_contains(&log, &["[notifier.hook] does not run while the site is simulated"]);
    assert!(hook.posts().is_empty() && !rig.path("state/history").exists());
}
