//! The two routes themselves, byte for byte and with a client that is not ours.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use dinrail_control::Role;
use serde_json::{Value, json};

use super::Plant;
use super::client::{JSON, MESSAGE_PACK, Route, Uc, column};
use crate::support::api::LISTEN;
use crate::support::plugins::repository;
use crate::support::{Finished, Rig, assert_contains, python};

const ITEMS: &str = r#"
[item]
"sensor:tank/level" = {}
"unit:hall/lamp" = { channel = "bench.do0", action-timeout = "10m" }
"#;

/// What EVA 3.3.1's client sends for `test` with the key `s3` and the id `a`.
const TEST: &[u8] = b"\x84\xa7jsonrpc\xa32.0\xa6method\xa4test\xa6params\x81\xa1k\xa2s3\xa2id\xa1a";
const HASH_OF_S3: &str = "41242b9fae56fad4e6e77dfe33cb18d1c3fc583f988cf25ef9f2d9be0d440bbb";
/// A reply that it accepts, with the result `{"ok": true}`.
const OK: &[u8] = b"\x83\xa7jsonrpc\xa32.0\xa6result\x81\xa2ok\xc3\xa2id\xa1a";

#[test]
fn evas_own_bytes_are_understood_and_given() {
    let plant = Plant::start(Route::Rpc, "", ITEMS);
    let (uc, rig) = (&plant.uc, &plant.rig);
    rig.key("short", Role::Admin, &[]);
    let keys = std::fs::read(rig.path("state/keys.json")).unwrap();
    let mut keys: Value = serde_json::from_slice(&keys).unwrap();
    keys["keys"][1]["sha256"] = HASH_OF_S3.into();
    rig.write("state/keys.json", keys.to_string());

    let about = uc.post("/jrpc", MESSAGE_PACK, TEST);
    assert!(
        about.body.starts_with(&OK[..20]) && about.body.ends_with(&OK[21..]),
        "{:x?}",
        about.body
    );
    assert_eq!(about.decoded()["result"]["acl"]["key_id"], "short");
    let save = [&TEST[..21], b"save", &TEST[25..]].concat();
    assert_eq!(uc.post("/jrpc", "application/x-msgpack", &save).body, OK);

    // Python writes the keys of {0: "dark"} as numbers.
    let labels = b"\x84\xa7jsonrpc\xa32.0\xa6method\xa8set_prop\xa6params\x84\xa1k\xa2s3\
        \xa1i\xa9hall/lamp\xa1p\xadstatus_labels\xa1v\x81\x00\xa4dark\xa2id\xa1a";
    assert_eq!(uc.post("/jrpc", MESSAGE_PACK, labels).body, OK);
    assert_eq!(uc.props("hall/lamp")["status_labels"], json!({ "0": "dark" }));
}

#[test]
fn both_routes_keep_evas_rules() {
    let plant = Plant::start(Route::Rpc, "api.max-body = '8KiB'", ITEMS);
    batches_and_notifications(&plant.uc);
    wrong_requests(&plant.uc);
    forms_and_headers(&plant.uc);

    // Each call of a batch counts as a login, and those that have worked go on working.
    let guess = json!({ "jsonrpc": "2.0", "method": "test", "params": { "k": "guess" }, "id": 1 });
    let replies = plant.uc.post("/jrpc", JSON, json!(vec![guess; 12]).to_string().as_bytes());
    assert_contains(&replies.decoded()[11].to_string(), &["\"code\":2", "too many logins"]);
    let token = plant.uc.call("login", json!({}))["token"].clone();
    plant.uc.with(token.as_str().unwrap()).call("test", json!({}));
}

fn batches_and_notifications(uc: &Uc) {
    let request = |method: &str, mut params: Value, id: Value| {
        params["k"] = uc.key.clone().into();
        json!({ "jsonrpc": "2.0", "method": method, "params": params, "id": id })
    };
    let update =
        |value: u8, id| request("update", json!({ "i": "tank/level", "s": 1, "v": value }), id);
    for (value, id) in (1..).zip([json!(null), json!(0), json!("")]) {
        let reply = uc.post("/jrpc", JSON, update(value, id).to_string().as_bytes());
        assert_eq!((reply.status, reply.body.len()), (202, 0));
        assert_eq!(uc.state("tank/level")["value"], value.to_string());
    }
    let batch = json!([
        update(7, Value::Null),
        request("state", json!({ "i": "tank/level" }), json!(1)),
        { "jsonrpc": "2.0", "method": "teleport", "id": 2 },
        { "jsonrpc": "2.0", "method": "test", "params": [uc.key], "id": 3 },
        request("state", json!({ "i": "tank/level", "colour": "red" }), json!("four")),
    ]);
    let encodings =
        [(JSON, batch.to_string().into()), (MESSAGE_PACK, rmp_serde::to_vec(&batch).unwrap())];
    for (media_type, bytes) in encodings {
        let replies = uc.post("/jrpc", media_type, &bytes).decoded();
        assert_eq!(column(&replies, "id"), json!([1, 2, 3, "four"]));
        assert_eq!(replies[0]["result"]["value"], "7");
        assert_eq!(column(&column(&replies, "error"), "code"), json!([null, 6, 11, 11]));
    }
    assert_eq!(
        uc.post("/jrpc", JSON, json!([update(8, json!(0))]).to_string().as_bytes()).status,
        202
    );
}

fn wrong_requests(uc: &Uc) {
    let (deep, huge) = ([0x91; 5000], b"\xdd\xff\xff\xff\xff");
    for (media_type, body, status) in [
        (JSON, &b""[..], 400),
        (JSON, b"[]", 400),
        (JSON, b"[1]", 400),
        (JSON, TEST, 400),
        (JSON, &[b'['; 5000], 400),
        (JSON, &[b' '; 9000], 400),
        (JSON, br#"{"jsonrpc": "1.0", "method": "test", "id": 1}"#, 500),
        ("text/plain", br#"{"jsonrpc": "2.0", "method": "test", "id": 1}"#, 400),
        (MESSAGE_PACK, &TEST[..30], 400),
        (MESSAGE_PACK, &deep, 400),
        (MESSAGE_PACK, huge, 400),
    ] {
        let reply = uc.post("/jrpc", media_type, body);
        assert_eq!(reply.status, status, "{}", reply.decoded());
    }
    let headers = [("Content-Type", JSON), ("X-Auth-Key", &uc.key)];
    let reply =
        uc.send("POST", "/jrpc", &headers, br#"{"jsonrpc": "2.0", "method": "test", "id": 1}"#);
    assert_eq!(reply.decoded()["error"]["code"], 2);
}

fn forms_and_headers(uc: &Uc) {
    for form in 0..4 {
        let value = format!("½ & {form}=%");
        let params = json!({ "k": uc.key, "i": "sensor:tank/level", "s": 1, "v": value });
        let reply = uc.direct(form, "update", params.as_object().unwrap());
        assert_eq!(reply.decoded(), json!({ "result": "OK" }));
        assert_eq!(uc.state("tank/level")["value"], value);
    }
    let key = [("X-Auth-Key", uc.key.as_str())];
    assert_eq!(uc.send("GET", "/uc-api/test?k=stale&_=1", &key, b"").decoded()["result"], "OK");
    assert_eq!(uc.send("PUT", "/uc-api/test", &key, b"").status, 405);
    assert_eq!(uc.post("/uc-api/test", JSON, b"[1").status, 400);
    uc.over(Route::Direct).with("").fails("teleport", json!({}), 6, "no such method");
    let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("admin:{}", uc.key)));
    let with_basic = |path| uc.send("GET", path, &[("Authorization", &basic)], b"");
    assert_eq!(with_basic("/uc-api/login").decoded()["user"], "admin");
    assert_eq!(with_basic("/uc-api/test").status, 403);
}

#[test]
fn it_is_off_unless_the_site_file_asks_for_it() {
    let rig = Rig::new();
    let (_host, admin) = rig.site(LISTEN).serve();
    let uc = Uc::new(&admin, Route::Rpc);
    assert_eq!(["/jrpc", "/uc-api/test"].map(|path| uc.post(path, JSON, b"{}").status), [404; 2]);
}

#[test]
fn the_evaics_client_logs_in_and_switches_a_unit() {
    let plant = Plant::start(Route::Rpc, "name = 'plc1'", ITEMS);
    let mut client = Command::new(python());
    client.arg(repository("tests/peers/eva_client.py")).arg(format!("{}/jrpc", plant.rest.url));
    client.env("KEY", &plant.uc.key).env("no_proxy", "*");
    let seen = Finished::from(client.output().unwrap()).exits(0).json();
    let expected = json!({ "system": "plc1", "token": "token:", "action": "completed", "status": 1, "error": "there is no item unit:hall/none" });
    assert_eq!(seen, expected);
    plant.wait_for_channel("bench.di0", true);
}
