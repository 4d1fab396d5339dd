//! Who may do what.

use std::process::Command;

use dinrail_control::Role::{self, Admin, Operator, Viewer};
use dinrail_control::{Key, Keys};
use serde_json::{Value, json};

use super::plant;
use crate::support::{Finished, assert_contains, python};

/// The least role for an operation. A new route that changes anything takes an admin until it is listed.
fn least_role(method: &str, path: &str) -> Role {
    let under =
        |starts: &[&str]| starts.iter().any(|start| path.starts_with(&format!("/api/v1/{start}")));
    match method {
        _ if under(&["login"]) => Viewer,
        _ if under(&["devices"]) => Operator,
        _ if under(&["modbus-ports"]) => Admin,
        "GET" if under(&["audit", "site", "providers/{name}/config"]) => Admin,
        "GET" => Viewer,
        _ if under(&["channels", "items", "actions", "scan", "simulation"]) => Operator,
        _ if path.ends_with("/restart") || path.ends_with("/test") => Operator,
        _ => Admin,
    }
}

#[test]
fn every_route_needs_a_key_with_its_role() {
    let (rig, host, admin) = plant("api.max-failed-logins = 1000");
    let keys = [Viewer, Operator, Admin].map(|role| {
        let mut key = Key::new(&format!("a-{role}"), role);
        key.devices = role == Operator;
        (role, Keys::in_folder(&rig.path("state")).add(key).unwrap())
    });
    let mut tried = 0;
    for (template, operations) in admin.document["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let (method, path) = (method.to_uppercase(), template.replace(['{', '}'], ""));
            let least = least_role(&method, template);
            assert_eq!(operation["x-role"], json!(least), "{method} {path}");
            let status = |secret: Option<&str>| {
                let reply = admin.with(secret).send(&method, &path, &[], b"").unwrap();
                if reply.status().as_u16() >= 400 {
                    assert_eq!(reply.headers()["content-type"], "application/json");
                }
                reply.status().as_u16()
            };
            assert_eq!([status(None), status(Some("guess"))], [401; 2], "{method} {path}");
            for (role, secret) in &keys {
                let status = status(Some(secret));
                assert_eq!(status == 403, *role < least, "{role}: {method} {path} gave {status}");
                assert!(
                    ![401, 405, 500].contains(&status),
                    "{role}: {method} {path} gave {status}"
                );
            }
            tried += 1;
        }
    }
    assert!(tried > 30);

    let audit = admin.get("audit?count=1000").to_string();
    assert_contains(&audit, &["PUT /api/v1/channels/name", "a-viewer is a viewer key", "sign in"]);
    let written = host.terminate().exits(0).stderr + &audit;
    assert!(keys.iter().all(|(_, secret)| !written.contains(secret)) && !written.contains("guess"));
}

#[test]
fn a_key_with_groups_reaches_nothing_else() {
    let (rig, _host, admin) = plant("");
    let door = admin.with(Some(&rig.key("door", Admin, &["io"])));
    let identity = json!({ "name": "door", "role": "admin", "groups": ["io"], "read_groups": [] });
    assert_eq!(door.get("whoami"), identity);
    for (list, field, only) in [
        ("channels", "name", "io.relay"),
        ("items", "id", "unit:io/relay"),
        ("providers", "name", "io"),
    ] {
        let all = door.get(list);
        let names: Vec<&Value> = all.as_array().unwrap().iter().map(|one| &one[field]).collect();
        assert_eq!(names, [only]);
    }
    door.put("channels/io.relay", json!({ "value": true })).is(204);
    door.get("providers/io/config");

    for (method, path, body, status) in [
        ("GET", "channels/bench.do0", json!({}), 404),
        ("PUT", "channels/bench.do0", json!({ "value": true }), 404),
        ("PUT", "channels/bench.di0/force", json!({ "value": true }), 404),
        ("GET", "providers/bench", json!({}), 404),
        ("DELETE", "providers/bench", json!({}), 404),
        ("GET", "providers/bench/config", json!({}), 403),
        ("PUT", "providers/bench/config", json!({ "config": {} }), 403),
        ("PUT", "providers/more", json!({ "plugin": "virtual" }), 403),
        ("POST", "providers/bench/restart", json!({}), 403),
        ("POST", "providers/bench/commands/help", json!({}), 403),
        ("PUT", "scan", json!({ "mode": "stop" }), 403),
        ("GET", "site", json!({}), 403),
        ("PATCH", "site", json!({ "path": ["link"], "value": null }), 403),
        ("POST", "site/reload", json!({}), 403),
        ("GET", "plugins", json!({}), 403),
        ("POST", "plugins", json!({}), 403),
        ("GET", "audit", json!({}), 403),
    ] {
        assert_eq!(door.call(method, path, body).status, status, "{method} {path}");
    }
}

#[test]
fn failed_logins_lock_out_guesses_but_no_key_in_use() {
    let (rig, _host, admin) = plant("api.max-failed-logins = 3");
    let status = |secret: &str| admin.with(Some(secret)).call("GET", "whoami", Value::Null).status;
    assert_eq!(["a", "b", "c", "d"].map(status), [401, 401, 401, 429]);
    assert_eq!(status(&rig.key("new", Viewer, &[])), 429);
    assert_eq!(admin.get("audit").to_string().matches("sign in").count(), 3);
}

#[test]
fn an_independent_validator_accepts_the_openapi_document() {
    let (rig, _host, admin) = plant("");
    rig.write("openapi.json", admin.document.to_string());
    let mut validator = Command::new(python());
    validator.args(["-m", "openapi_spec_validator"]).arg(rig.path("openapi.json"));
    assert_contains(&Finished::from(validator.output().unwrap()).exits(0).stdout, &["OK"]);
}
