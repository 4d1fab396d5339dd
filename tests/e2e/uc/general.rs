//! `test`, tokens and `save`.

use std::fs;
use std::os::unix::fs::MetadataExt;

use dinrail_control::unix_time;
use serde_json::{Value, json};

use super::Plant;
use super::client::{Route, assert_has};

pub fn scenario(route: Route) -> Plant {
    let (before, plant) = (unix_time(), Plant::start(route, "name = 'plc1'", ""));
    let Plant { uc, rig, rest, .. } = &plant;

    let about = uc.done_with("test", json!({}));
    assert_eq!(about["acl"], json!({ "key_id": "admin", "master": true }));
    assert_has(&about, json!({ "system": "plc1", "product_code": "uc", "layout": "enterprise" }));
    assert_has(&about, json!({ "version": env!("CARGO_PKG_VERSION"), "polldelay": 0.01 }));
    assert!((before..=unix_time()).contains(&about["time"].as_f64().unwrap()));
    assert!(about["uptime"].as_f64().unwrap() <= unix_time() - before);
    let hmi = plant
        .key("hmi", "--role operator --group hall/#,unit:yard/gate --read-group yard --devices");
    let rights = json!({
        "key_id": "hmi", "master": false, "sysfunc": false,
        "items": ["unit:yard/gate"], "groups": ["hall/#"], "items_ro": [], "groups_ro": ["yard"],
        "allow": { "cmd": false, "lock": false, "device": true },
    });
    assert_eq!(hmi.call("test", json!({}))["acl"], rights);
    let viewer = plant.key("viewer", "--role viewer").call("test", json!({}));
    assert_has(&viewer["acl"], json!({ "groups": [], "groups_ro": ["#"] }));

    let token_of = |session: &Value| hmi.with(session["token"].as_str().unwrap());
    let session = hmi.call("login", json!({}));
    let (token, nobody) = (token_of(&session), uc.with(""));
    assert_eq!(session, json!({ "key": "hmi", "token": token.key }));
    assert!(token.key.starts_with("token:") && token.key.len() == 70);
    assert_eq!(token.call("test", json!({}))["acl"], rights);
    assert_eq!(rest.with(Some(&token.key)).get("whoami")["name"], "hmi");
    assert_eq!(nobody.call("login", json!({ "a": token.key })), session);
    hmi.fails("logout", json!({}), 11, "with a token");
    token.done("logout", json!({}));
    token.fails("test", json!({}), 2, "log in again");

    nobody.fails("login", json!({ "u": "admin", "p": hmi.key }), 2, "the name of the key");
    let session = nobody.call("login", json!({ "u": "hmi", "p": hmi.key }));
    assert_has(&session, json!({ "key": "hmi", "user": "hmi" }));
    rig.dinrail(&["key", "revoke", "hmi"]).exits(0);
    token_of(&session).fails("test", json!({}), 2, "not known");
    assert!(!rest.get("audit").to_string().contains("token:"));

    // A second name keeps the old file's number from being used again.
    let (site, old, text) = (rig.path("site.toml"), rig.path("old.toml"), plant.site_file());
    fs::hard_link(&site, &old).unwrap();
    uc.done("save", json!({}));
    assert_ne!(site.metadata().unwrap().ino(), old.metadata().unwrap().ino());
    assert_eq!(plant.site_file(), text);
    rig.edit_site("plc1", "plc2");
    uc.fails("save", json!({}), 13, "reload");
    plant
}

#[test]
fn a_token_works_only_from_its_keys_addresses_and_for_its_time() {
    let plant = Plant::start(Route::Rpc, "api.max-failed-logins = 1000", "");
    let Plant { uc, rest, rig, .. } = &plant;
    let local = plant.key("local", "--role viewer --from 127.0.0.1");
    let token = rest.with(Some(&local.key)).post("login", json!({})).is(200)["token"].clone();
    let token = uc.with(token.as_str().unwrap());
    token.call("test", json!({}));
    let keys = fs::read_to_string(rig.path("state/keys.json")).unwrap();
    rig.write("state/keys.json", keys.replace("127.0.0.1/32", "127.0.0.200/32"));
    token.fails("test", json!({}), 2, "may not be used from 127.0.0.1");

    let ended = rest.with(rest.post("login", json!({})).is(200)["token"].as_str());
    ended.delete("login").is(204);
    ended.delete("login").fails(401, "log in again");

    let brief = Plant::start(Route::Rpc, "api.session-timeout = '1ns'", "");
    let token = brief.uc.call("login", json!({}))["token"].clone();
    brief.uc.with(token.as_str().unwrap()).fails("test", json!({}), 2, "log in again");
    Plant::start(Route::Rpc, "api.session-timeout = '0s'", "").uc.fails(
        "login",
        json!({}),
        2,
        "no tokens",
    );
}
