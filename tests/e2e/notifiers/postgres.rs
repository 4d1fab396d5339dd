//! The history in PostgreSQL.

use std::fs;
use std::net::TcpListener;

use serde_json::json;

use super::history::{answers_by_range_limit_and_fill, forgets_all_but_the_last_state};
use super::plant::{HOSTILE, NOTES, Plant, numbers};
use super::servers::Postgres;
use crate::support::plugins::repository;
use crate::support::{Rig, assert_contains};

#[test]
fn tables_of_format_1_are_asked_and_pruned_and_newer_ones_left_alone() {
    let postgres = Postgres::new();
    postgres.sql(&fs::read_to_string(repository("tests/fixtures/format-1/history.sql")).unwrap());
    let table = postgres.notifier("db") + NOTES;
    let plant = Plant::start(&format!("{table}keep = \"forever\""));
    answers_by_range_limit_and_fill(&plant);

    plant.reload(&format!("{table}keep = \"1s\""));
    forgets_all_but_the_last_state(&plant);
    let of_another_host = "SELECT count(*) FROM dinrail_states JOIN dinrail_items ON id = item
        WHERE host = 'plc2'";
    assert_eq!(postgres.sql(of_another_host), "2");

    postgres.sql("UPDATE dinrail_format SET version = 2");
    plant.reload(&table);
    plant.wait_for_reason("db", "it has format 2, and this dinrail reads up to 1; upgrade");
}

#[test]
fn text_stays_text_spaces_stay_apart_and_a_second_delivery_adds_no_row() {
    let (postgres, rig) = (Postgres::new(), Rig::new());
    rig.thaw_queue("db.history.db");
    let [db, north] = ["db", "north"].map(|name| postgres.notifier(name) + NOTES);
    let plant = Plant::on(rig, &format!("{db}keep = \"forever\"\n{north}space = \"city/north\""));
    plant.note(HOSTILE.into_iter().chain(["nul\0"]));
    plant.wait_for_status("north", json!({ "sent": 9 }));
    plant.wait_for_status("db", json!({ "sent": 13, "queued": 0 }));
    assert_eq!(plant.history("north"), [&HOSTILE[..], &["nul\u{fffd}"]].concat());
    let recorded = plant.history("db");
    assert_eq!(recorded.len(), 11);

    plant.rig.thaw_queue("db.history.db");
    let plant = plant.restart();
    plant.wait_for_status("db", json!({ "sent": 5 }));
    assert_eq!(plant.history("db"), recorded);
    let items = postgres.sql("SELECT space, host, name FROM dinrail_items ORDER BY space");
    assert_eq!(items, "|plc1|sensor:lab/note\ncity/north|plc1|sensor:lab/note");
}

#[test]
fn the_server_is_verified_and_each_failure_is_named() {
    let (postgres, rig) = (Postgres::new(), Rig::new());
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    rig.write("wrong", "s3cret-but-wrong");
    let tables = [
        format!("{}ca = {:?}\n{NOTES}", postgres.notifier("db"), postgres.0.path("ca.crt")),
        postgres.notifier("stranger").replace("/postgres\"", "/postgres?sslmode=verify-full\"")
            + NOTES,
        postgres.notifier("guess").replace("\"secret\"", "\"wrong\"") + NOTES,
        format!(
            "[notifier.silent]\nhistory = \"postgres://plant@{}/x\"\ntimeout = \"100ms\"\n",
            silent.local_addr().unwrap()
        ),
    ];
    let plant = Plant::on(rig, &tables.concat());
    plant.note([1]);
    plant.wait_for_status("db", json!({ "sent": 2, "target": postgres.url() }));
    let encrypted = "SELECT bool_or(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
        WHERE application_name = 'dinrail'";
    assert_eq!(postgres.sql(encrypted), "t");
    assert_eq!(plant.history("db"), numbers([1]));

    plant.wait_for_reason("stranger", "name the certificate of its authority with ca");
    plant.wait_for_reason("guess", "password authentication failed");
    plant.wait_for_reason("silent", "did not answer within the timeout");
    let tested = plant.rig.dinrail(&["notifier", "test"]).exits(1);
    assert_contains(&tested.stdout, &["db: ok", "guess: password authentication failed"]);
    assert_contains(&tested.stderr, &["3 of 4 failed"]);
    plant.end_keeping_secrets();
}
