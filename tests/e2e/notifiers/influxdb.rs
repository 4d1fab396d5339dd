//! States as line protocol.

use serde_json::json;

use super::hook::{Answer, Hook};
use super::plant::{HOSTILE, NOTE, NOTES, Plant, SECRET};
use super::servers::InfluxDb;
use crate::support::{Rig, assert_contains};

#[test]
fn version_1_stores_numbers_and_text_and_names_what_is_wrong() {
    let (influx, rig) = (InfluxDb::new(), Rig::new());
    influx.query("CREATE RETENTION POLICY \"a week&more\" ON plant DURATION 8d REPLICATION 1");
    rig.write("wrong", "s3cret-but-wrong");
    let tables = [
        influx.notifier("flux") + "space = \"city/north\"\nretention-policy = \"a week&more\"\n",
        influx.notifier("guess").replace("\"secret\"", "\"wrong\""),
        influx.notifier("lost").replace("database = \"plant\"", "database = \"absent\""),
    ];
    let plant = Plant::on(rig, &(tables.join(NOTES) + NOTES));
    plant.note([1.5e-7, -2.0]);
    plant.note(HOSTILE);
    plant.admin.put(&format!("items/{NOTE}"), json!({ "status": -1 })).is(204);
    plant.wait_for_status("flux", json!({ "sent": 11, "dropped": 0 }));

    assert_eq!(influx.query("SHOW MEASUREMENTS"), [[NOTE]]);
    let select = |what| influx.query(&format!("SELECT {what} FROM \"a week&more\".\"{NOTE}\""));
    assert_eq!(json!(select("value").concat()), json!([1.5e-7, -2, 7]));
    assert_eq!(select("text").concat(), HOSTILE.map(|text| text.replace('\n', "\\n")));
    let states = select("status, quality, host, space");
    assert_eq!(json!(states[1]), json!([1, "good", "plc1", "city/north"]));
    assert_eq!((states.len(), &states[10][0]), (11, &json!(-1)));

    plant.wait_for_reason("guess", "401 Unauthorized: authorization failed");
    plant.wait_for_reason("lost", "database not found");
    plant.wait_for_status("lost", json!({ "queued": 11, "dropped": 0 }));
    let tested = plant.rig.dinrail(&["notifier", "test"]).exits(1).stdout;
    assert_contains(&tested, &["flux: ok", "guess: it answered 401", "lost: it answered 404"]);
    plant.end_keeping_secrets();
}

#[test]
fn a_point_that_cannot_be_stored_is_counted_and_holds_up_no_other() {
    let influx = InfluxDb::new();
    let plant = Plant::start(&(influx.notifier("flux") + NOTES));
    plant.wait_for_status("flux", json!({ "sent": 1 }));
    // This makes `text` a field of numbers.
    influx.query(&format!("SELECT status AS text INTO \"{NOTE}\" FROM \"{NOTE}\" GROUP BY *"));
    plant.note([json!(1), json!("words"), json!(2), json!("more words"), json!(3)]);
    plant.wait_for_status("flux", json!({ "state": "online", "sent": 4, "dropped": 2 }));
    assert_eq!(influx.query(&format!("SELECT value FROM \"{NOTE}\"")).concat(), [1, 2, 3]);
    assert_contains(&plant.host.terminate().stderr, &["refused an event", "field type conflict"]);
}

/// Debian has no version 2, so this checks the requests against its API.
#[test]
fn version_2_gets_its_route_and_token_and_a_backlog_in_one_batch() {
    let server = Hook::down();
    let keys = "org = \"a&b\"\nbucket = \"plant 1\"\ntoken.file = \"secret\"\n";
    let table = format!("[notifier.flux]\ninfluxdb = \"http://{}/flux/\"\n", server.address);
    let plant = Plant::start(&format!("{table}{keys}{NOTES}"));
    plant.note(1..=20);
    plant.wait_for_status("flux", json!({ "queued": 21 }));
    server.answer(|post| match post.body.is_empty() {
        true => {
            Answer::Refuse("400 Bad Request", r#"{"message":"writing requires points"}"#.into())
        }
        false => Answer::Take("204 No Content", String::new()),
    });
    plant.wait_for_status("flux", json!({ "sent": 21 }));

    let posts = server.posts();
    let last = posts.last().unwrap();
    let route = "POST /flux/api/v2/write?org=a%26b&bucket=plant%201 ";
    assert_contains(&last.head, &[route, &format!("authorization: Token {SECRET}\n")]);
    // The first try may have been under way, with the first few.
    assert!(posts.len() <= 2, "{posts:?}");
    let (point, nanoseconds) = last.body.lines().last().unwrap().rsplit_once(' ').unwrap();
    assert_eq!(point, "sensor:lab/note,host=plc1 status=1i,quality=\"good\",value=20");
    let time = plant.admin.get(&format!("items/{NOTE}"))["time"].as_f64().unwrap();
    assert!((nanoseconds.parse::<f64>().unwrap() / 1e9 - time).abs() < 1e-3);
    plant.rig.dinrail(&["notifier", "test", "flux"]).exits(0);
    plant.end_keeping_secrets();
}
