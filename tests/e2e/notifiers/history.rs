//! The history in SQLite, and the questions that it answers.

use std::fs;

use dinrail_control::Role;
use serde_json::{Value, json};

use super::plant::{HOSTILE, NOTE, NOTES, Plant, numbers};
use super::servers::sqlite;
use crate::support::{Rig, assert_contains, wait_until};

const DB: &str = "[notifier.db]\nhistory = true\n";
const FILE: &str = "state/history/db.db";
/// The first moment of 2020, soon after which the frozen databases have their states.
const T: f64 = 1_577_836_800.0;

fn frozen() -> Plant {
    let rig = Rig::new();
    rig.thaw("history.db", FILE);
    Plant::on(rig, &format!("{DB}{NOTES}keep = \"forever\""))
}

/// Each point of the first item as its seconds after [`T`], its status and its value.
fn points(plant: &Plant, query: &str) -> Value {
    let answer = plant.admin.get(&format!("history?{query}"));
    let point =
        |it: &Value| json!([(it["time"].as_f64().unwrap() - T) as i64, it["status"], it["value"]]);
    answer[0]["points"].as_array().unwrap().iter().map(point).collect()
}

/// For a site whose history is one of the frozen databases.
pub fn answers_by_range_limit_and_fill(plant: &Plant) {
    let heat = |from: i32, to: i32, rest: &str| {
        let (start, end) = (T + f64::from(from), T + f64::from(to));
        points(plant, &format!("items=sensor:old/heat&start={start}&end={end}{rest}"))
    };
    assert_eq!(points(plant, "items=sensor:old/heat").as_array().unwrap().len(), 6);
    assert_eq!(
        points(plant, "items=sensor:old/heat&limit=2"),
        json!([[130, 1, 7.0], [180, 1, 1.239]])
    );
    assert_eq!(heat(0, 20, ""), json!([[10, 1, 10.0], [20, 1, 20.0]]));
    assert_eq!(
        heat(15, 70, ""),
        json!([[15, 1, 10.0], [20, 1, 20.0], [50, 1, 30.5], [70, -1, 30.5]])
    );
    assert_eq!(heat(20, 49, ""), json!([[20, 1, 20.0]]));
    assert_eq!(heat(15, 70, "&limit=3"), json!([[20, 1, 20.0], [50, 1, 30.5], [70, -1, 30.5]]));
    assert_eq!(heat(-20, 0, ""), json!([]));

    let filled = json!([
        [-60, null, null],
        [0, 1, 20.16],
        [60, -1, 30.5],
        [120, 1, 7.0],
        [180, 1, 1.23],
        [240, 1, 1.23]
    ]);
    assert_eq!(heat(-1, 250, "&fill=1T:2"), filled);
    assert_eq!(heat(-1, 250, "&fill=60S:2&limit=2"), json!([[180, 1, 1.23], [240, 1, 1.23]]));
    // The failed state's value is no reading, so it is not in the mean.
    assert_eq!(heat(0, 179, "&fill=3T"), json!([[0, 1, 16.875]]));

    let range = "start=2020-01-01T01:00:00%2B01:00&end=2020-01-01T00:02:30Z&fill=1T";
    let both = plant.admin.get(&format!("history?items=sensor:old/note,sensor:old/heat&{range}"));
    assert_eq!([&both[0]["item"], &both[1]["item"]], ["sensor:old/note", "sensor:old/heat"]);
    assert_eq!(
        both[0]["points"],
        json!([
            { "time": T, "status": null, "value": null, "quality": null },
            { "time": T + 60.0, "status": 1, "value": "=1+1", "quality": "good" },
            { "time": T + 120.0, "status": 1, "value": 12.0, "quality": "forced" },
        ])
    );
    assert_eq!(both[1]["points"][1]["quality"], "stale");
}

/// For a site whose notifier `db` has begun with one of the frozen databases, and keeps 1s.
pub fn forgets_all_but_the_last_state(plant: &Plant) {
    plant.note(1..=3);
    wait_until("the old states to go", || plant.history("db") == numbers([3]));
    assert_eq!(points(plant, "items=sensor:old/heat"), json!([[180, 1, 1.239]]));
}

#[test]
fn a_database_of_format_1_answers_by_range_limit_and_fill() {
    answers_by_range_limit_and_fill(&frozen());
}

#[test]
fn old_states_go_but_for_each_items_last() {
    let plant = frozen();
    plant.reload(&format!("{DB}{NOTES}keep = \"1s\""));
    forgets_all_but_the_last_state(&plant);
}

#[test]
fn by_default_every_item_is_recorded_and_one_that_is_removed_ends() {
    let spare = "[item.\"sensor:lab/spare\"]\n";
    let plant = Plant::start(&format!("{DB}flush = \"40ms\"\n{spare}"));
    let last = |item: &str| {
        let answer = plant.admin.get(&format!("history?items={item}&start=1H&limit=1"));
        json!([answer[0]["points"][0]["status"], answer[0]["points"][0]["value"]])
    };
    plant.rig.dinrail(&["action", "unit:hall/lamp", "on"]).exits(0);
    plant.admin.put("items/sensor:lab/spare", json!({ "status": 1, "value": 2.5 })).is(204);
    wait_until("the lamp", || last("unit:hall/lamp") == json!([1, null]));
    wait_until("its channel", || last("sensor:bench/di0") == json!([1, 1.0]));
    wait_until("the spare", || last("sensor:lab/spare") == json!([1, 2.5]));
    let join = "SELECT value FROM states JOIN items ON id = item WHERE name = 'sensor:lab/spare'";
    assert_eq!(sqlite(&plant.rig.path(FILE), join), "2.5");

    plant.reload(&format!("{DB}flush = \"40ms\""));
    wait_until("the spare to end", || last("sensor:lab/spare") == json!([-1, null]));
    let day = plant.admin.get("history?items=unit:hall/lamp&fill=1H");
    assert_eq!(day[0]["points"].as_array().unwrap().len(), 25);
}

#[test]
fn the_command_prints_csv_or_json_and_text_stays_text() {
    let plant = frozen();
    let history = |words: &str| plant.rig.dinrail(&Vec::from_iter(words.split(' ')));
    let table = "time,item,status,value,quality\n\
        2020-01-01T00:01:00.000000Z,sensor:old/heat,1,30.5,good\n\
        2020-01-01T00:01:10.000000Z,sensor:old/heat,-1,30.5,stale\n\
        2020-01-01T00:01:05.000000Z,sensor:old/note,1,'=1+1,good\n";
    let range = "--start 2020-01-01T00:01:00Z --end 1577836900";
    assert_eq!(
        history(&format!("history sensor:old/heat sensor:old/note {range}")).exits(0).stdout,
        table
    );
    let path =
        "/api/v1/history.csv?items=sensor:old/heat,sensor:old/note&start=1577836860&end=1577836900";
    let reply = plant.admin.send("GET", path, &[], b"").unwrap();
    assert_eq!(reply.headers()["content-type"], "text/csv; charset=utf-8");
    assert_eq!(reply.into_body().read_to_string().unwrap(), table);

    let texts = [&HOSTILE[..], &["@SUM(A1)", " -2+3", "\t=1", "-2.5", "nul\0"]].concat();
    plant.note(texts.clone());
    plant.wait_for_status("db", json!({ "sent": texts.len() + 1 }));
    assert_eq!(plant.history("db"), texts);
    let json = history(&format!("history {NOTE} --limit 1 --json")).exits(0).json();
    assert_eq!((&json[0]["item"], &json[0]["points"][0]["value"]), (&json!(NOTE), &json!("nul\0")));

    // Another program's CSV reader finds one row for each, and no formula.
    plant.rig.write("notes.csv", history(&format!("history {NOTE} --csv")).exits(0).stdout);
    let import = format!(".import --csv {} notes", plant.rig.path("notes.csv").display());
    sqlite(&plant.rig.path("sheet.db"), &import);
    let cells = sqlite(&plant.rig.path("sheet.db"), "SELECT json_group_array(value) FROM notes");
    let formula = format!("'{}", HOSTILE[3]);
    let tamed =
        [&formula, HOSTILE[4], "\\u{1b}[2J 温度 🔥", "007", "'@SUM(A1)", "' -2+3", "'\\t=1"];
    let expected = [&[""], &HOSTILE[..3], &tamed, &["-2.5", "nul\\u{0}"]].concat();
    assert_eq!(serde_json::from_str::<Vec<String>>(&cells).unwrap(), expected);

    assert_contains(&history("history sensor:old/heat --start noon").exits(2).stderr, &["5T, 1H"]);
    assert_contains(&history("history sensor:lab/nose").stderr, &["no item", NOTE]);
}

#[test]
fn a_query_is_bounded_and_sees_only_its_keys_groups() {
    let plant = frozen();
    let ask = |query: &str| plant.admin.call("GET", &format!("history?{query}"), Value::Null);
    for (rest, words) in [
        ("start=soon", "is not a time"),
        ("start=1T&end=1H", "the start is after the end"),
        ("limit=0", "at least 1"),
        ("fill=0S", "a millisecond to ten years"),
        ("fill=1T:99", "at most 15 decimals"),
        ("fill=often", "is not an interval"),
        ("fill=1S&start=1W", "over 100000 points"),
        ("fill=1ms&start=-1e300&end=1e300", "over 100000 points"),
        ("until=1H", "unknown field"),
    ] {
        ask(&format!("items=sensor:old/heat&{rest}")).fails(400, words);
    }
    ask("items=sensor:old/heat'--").fails(400, "is not an item's id");
    ask(&format!("items={}", ["unit:a/b"; 101].join(","))).fails(400, "1 to 100 items");
    ask("items=sensor:old/heat&notifier=bd").fails(404, "no history notifier named \"bd\"");

    let many =
        "INSERT INTO states SELECT id, 1700000000e6 + it.value * 1000, 1, 'good', it.value, NULL
        FROM items, generate_series(0, 100000) AS it WHERE name = 'sensor:old/note'";
    sqlite(&plant.rig.path(FILE), many);
    ask("items=sensor:old/note").fails(400, "set a limit");
    let newest = ask("items=sensor:old/note&end=1700001000&limit=5001").is(200);
    assert_eq!([0, 5000].map(|at| newest[0]["points"][at]["value"].clone()), [95_000.0, 100_000.0]);
    let mean = ask("items=sensor:old/note&start=1700000000&end=1700000999&fill=1000S").is(200);
    assert_eq!(mean[0]["points"][0]["value"], 50_000.0);

    let lab = plant.admin.with(Some(&plant.rig.key("lab", Role::Viewer, &["lab"])));
    lab.get(&format!("history?items={NOTE}"));
    for path in ["history", "history.csv"] {
        let refused = lab.call("GET", &format!("{path}?items={NOTE},sensor:old/heat"), Value::Null);
        refused.fails(404, "there is no item sensor:old/heat");
    }

    plant.reload("");
    ask("items=sensor:old/heat").fails(404, "history = true");
}

#[test]
fn a_file_elsewhere_is_written_and_a_query_finds_the_notifier_that_has_its_item() {
    let rig = Rig::new();
    fs::create_dir(rig.path("archive")).unwrap();
    let lamps = "[notifier.a]\nhistory = true\nsubscribe.state.items = [\"hall\"]\n";
    let plant =
        Plant::on(rig, &format!("{lamps}[notifier.b]\nhistory = \"archive/b.db\"\n{NOTES}"));
    plant.note([7]);
    plant.wait_for_status("b", json!({ "sent": 2 }));
    assert_eq!(sqlite(&plant.rig.path("archive/b.db"), "SELECT max(value) FROM states"), "7.0");
    assert_eq!(plant.admin.get(&format!("history?items={NOTE}"))[0]["points"][1]["value"], 7.0);
    assert_eq!(plant.history("a"), numbers([]));
    assert_eq!(plant.rig.dinrail(&["notifier", "test"]).exits(0).stdout, "a: ok\nb: ok\n");
}

#[test]
fn recording_goes_on_in_a_new_file_when_the_old_one_is_deleted() {
    let plant = Plant::start(&format!("{DB}{NOTES}keep = \"forever\""));
    plant.note([1]);
    plant.wait_for_status("db", json!({ "sent": 2 }));
    fs::remove_dir_all(plant.rig.path("state/history")).unwrap();
    // This query makes the new file, so the recorder never finds it missing.
    assert_eq!(plant.history("db"), numbers([]));
    plant.note([2]);
    plant.wait_for_status("db", json!({ "sent": 3 }));
    assert_eq!(plant.history("db"), numbers([2]));
}

#[test]
fn only_a_damaged_file_of_the_hosts_own_is_set_aside() {
    let rig = Rig::new();
    rig.thaw("history.db", "state/history/newer.db");
    fs::create_dir(rig.path("archive")).unwrap();
    sqlite(&rig.path("state/history/newer.db"), "PRAGMA user_version = 2");
    sqlite(&rig.path("archive/foreign.db"), "CREATE TABLE orders (id)");
    let rubbish = "This is no database. ".repeat(100);
    rig.write(FILE, &rubbish).write("archive/letter.txt", &rubbish);
    let kept = ["state/history/newer.db", "archive/foreign.db", "archive/letter.txt"];
    let before = kept.map(|name| fs::read(rig.path(name)).unwrap());
    let tables = [
        DB,
        "[notifier.newer]\nhistory = true\n",
        "[notifier.foreign]\nhistory = \"archive/foreign.db\"\n",
        "[notifier.letter]\nhistory = \"archive/letter.txt\"\n",
        "[notifier.nowhere]\nhistory = \"absent/history.db\"\n",
    ];
    let plant = Plant::on(rig, &(tables.join(NOTES) + NOTES));
    plant.note([1]);
    for (name, words) in [
        ("newer", "it has format 2, and this dinrail reads up to 1"),
        ("foreign", "a database of something else"),
        ("letter", "it is damaged"),
        ("nowhere", "write in its folder"),
    ] {
        plant.wait_for_status(name, json!({ "queued": 2 }));
        plant.wait_for_reason(name, words);
        let path = format!("history?items={NOTE}&notifier={name}");
        plant.admin.call("GET", &path, Value::Null).fails(503, words);
    }
    assert_eq!(kept.map(|name| fs::read(plant.rig.path(name)).unwrap()), before);

    plant.wait_for_status("db", json!({ "state": "online", "sent": 2 }));
    assert_eq!(plant.history("db"), numbers([1]));
    let names = plant.rig.names_in("state/history");
    let aside = names.iter().find(|name| name.starts_with("db.db.damaged-")).unwrap();
    assert_eq!(fs::read_to_string(plant.rig.path("state/history").join(aside)).unwrap(), rubbish);
}
