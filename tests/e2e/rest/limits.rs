//! The listener: TLS, its limits, and its changes.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use dinrail_control::Role;
use serde_json::{Value, json};

use super::{PLANT, plant};
use crate::support::api::{Client, LISTEN};
use crate::support::{Finished, PATIENCE, Rig, assert_contains, wait_for, wait_until};

/// Sends `text` as it is.
fn raw(client: &Client, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(client.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(text.replace("KEY", client.secret.as_ref().unwrap()).as_bytes()).unwrap();
    stream
}

/// All that comes until the host hangs up.
fn rest_of(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

fn tool(rig: &Rig, line: &str) -> Finished {
    let mut words = line.split(' ');
    Command::new(words.next().unwrap())
        .args(words)
        .current_dir(rig.path(""))
        .output()
        .unwrap()
        .into()
}

#[test]
fn curl_talks_tls_to_it_and_a_wrong_key_file_is_refused() {
    let rig = Rig::new();
    for name in ["host", "other"] {
        let subject = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1";
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        tool(
            &rig,
            &format!("openssl req -x509 {key} {subject} -keyout {name}.key -out {name}.crt"),
        )
        .exits(0);
    }
    let site = |key: &str| {
        rig.site(&format!("{LISTEN}api.tls-certificate = \"host.crt\"\napi.tls-key = \"{key}\""))
    };
    for (key, fix) in [("other.key", "the key of that certificate"), ("host.crt", "no private key")]
    {
        assert_contains(&site(key).dinrail(&["check", "site.toml"]).exits(2).stderr, &[fix]);
    }

    let host = site("host.key").run();
    let (url, key) = (host.api_url(), rig.key("hmi", Role::Viewer, &[]));
    let curl = |options: &str, url: &str| {
        tool(
            &rig,
            &format!("curl -sS --noproxy * --oauth2-bearer {key} {options} {url}/api/v1/whoami"),
        )
    };
    for version in ["--tlsv1.3", "--tls-max 1.2"] {
        assert_eq!(
            curl(&format!("--cacert host.crt {version}"), &url).exits(0).json()["name"],
            "hmi"
        );
    }
    assert_ne!(curl("--fail", &url.replace("https", "http")).code, Some(0));
}

#[test]
fn large_and_slow_requests_are_cut_off() {
    let (_rig, _host, admin) = plant("api.max-body = \"1KiB\"\napi.request-timeout = \"2s\"");
    let answer = |text: &str| raw(&admin, text);
    let write = "PUT /api/v1/channels/io.relay HTTP/1.1\r\nAuthorization: Bearer KEY\r\n";
    let upload = "POST /api/v1/plugins HTTP/1.1\r\nContent-Length: 999999999\r\n";
    let chunk = format!("Transfer-Encoding: chunked\r\n\r\n401\r\n{}\r\n", " ".repeat(1025));
    let conversations = [
        (answer(&format!("{write}Content-Length: 1025\r\n\r\n")), "HTTP/1.1 413"),
        (answer(&format!("{write}{chunk}")), "HTTP/1.1 413"),
        (answer(&format!("{write}Content-Length: 9\r\n\r\n{{")), "HTTP/1.1 408"),
        (answer(&format!("{upload}\r\n")), "HTTP/1.1 401"),
        (answer(&format!("{upload}Authorization: Bearer KEY\r\n\r\n")), "HTTP/1.1 413"),
    ];
    let (unfinished, silent) = (answer(write), answer(""));
    for (stream, status) in conversations {
        assert_contains(
            &rest_of(stream),
            &[status, "default-src 'none'", "nosniff", "\"message\""],
        );
    }
    assert_eq!([rest_of(unfinished), rest_of(silent)], ["", ""]);
}

#[test]
fn neither_strangers_nor_streams_take_the_last_connection() {
    let (_rig, _host, admin) = plant("api.max-connections = 8\napi.request-timeout = \"10m\"");
    let mut streams: Vec<_> = (0..6).map(|_| admin.events("")).collect();
    admin.call("GET", "events", Value::Null).fails(503, "max-connections");

    let mut strangers: Vec<TcpStream> = (0..20).map(|_| raw(&admin, "")).collect();
    assert_eq!(rest_of(strangers.remove(0)), "");
    Client::new(&admin.url, admin.secret.as_ref().unwrap())
        .put("scan", json!({ "mode": "stop" }))
        .is(204);
    assert!(streams.iter_mut().all(|events| events.any(|event| event["mode"] == "stop")));
}

#[test]
fn a_stop_gets_through_while_every_slow_thread_waits() {
    let (rig, _host, admin) = plant("");
    admin.put("channels/io.relay", json!({ "value": true })).is(204);
    rig.wait_for_file("relay", "1");
    // A reload now waits for this pipe, and every other waits behind that one.
    std::fs::remove_file(rig.path("site.toml")).unwrap();
    tool(&rig, "mkfifo site.toml").exits(0);
    let reload = "POST /api/v1/site/reload HTTP/1.1\r\nAuthorization: Bearer KEY\r\n\r\n";
    let _waiting: Vec<TcpStream> = (0..40).map(|_| raw(&admin, reload)).collect();
    // A request can overtake those that have yet to be read.
    let answer = || Some(admin.call("GET", "audit", Value::Null)).filter(|it| it.status != 200);
    wait_for("the slow threads to be taken", answer).fails(503, "busy");

    admin.put("scan", json!({ "mode": "stop" })).is(204);
    rig.wait_for_file("relay", "0");
}

#[test]
fn a_reload_that_changes_the_listener_is_answered_and_frees_the_port() {
    let (rig, host, admin) = plant("");
    let address = admin.url.trim_start_matches("http://");
    let events = admin.events("");
    rig.site(&format!("api.listen = \"{address}\"\napi.max-body = \"1KiB\"\n{PLANT}"));
    assert_eq!(admin.post("site/reload", json!({})).is(200)["failures"], json!([]));
    assert!(events.count() > 0);
    let admin = Client::new(&host.api_url(), admin.secret.as_ref().unwrap());
    admin.put("scan", json!({ "mode": " ".repeat(1024) })).is(413);

    rig.site(PLANT);
    admin.post("site/reload", json!({})).is(200);
    wait_until("the port to close", || TcpListener::bind(address).is_ok());
}
