//! The real binary, with the model behind a real socket that wants a token and sometimes fails.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use dinrail_sim::http::{Request, response};
use dinrail_sim::models::nexus::Nexus;
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::support::board::granted;
use crate::support::{Rig, wait_until};

/// `token:opensesame`
const CREDENTIALS: &str = "Basic dG9rZW46b3BlbnNlc2FtZQ==";

#[derive(Clone, Copy, Debug)]
enum Trouble {
    Silence,
    CutOff,
    Malformed,
    ServiceDown,
    TokenRevoked,
}

fn read_request(stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let head: Vec<_> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
    let mut words = head.first()?.split(' ').map(String::from);
    let pairs = head.iter().filter_map(|line| line.split_once(": "));
    let headers: Vec<_> =
        pairs.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect();
    let length = headers.iter().find(|it| it.0 == "content-length");
    let mut body = vec![0; length.map_or(0, |it| it.1.parse().unwrap())];
    reader.read_exact(&mut body).ok()?;
    Some(Request { method: words.next()?, path_and_query: words.next()?, headers, body })
}

fn answer(mut stream: TcpStream, nexus: &Nexus, trouble: Option<Trouble>) {
    let Some(request) = read_request(&stream) else { return };
    let has_token = request.headers.iter().any(|it| it.0 == "authorization" && it.1 == CREDENTIALS);
    // The index needs no token, so it says nothing about one.
    let is_index = request.path_and_query.ends_with("/1.0/");
    let reply = match trouble {
        Some(Trouble::Silence) => return drop(stream.read(&mut [0])),
        Some(Trouble::Malformed) if !is_index => response(200, r#"{"pins": [1,],}"#),
        Some(Trouble::ServiceDown) => response(502, "<html>Bad Gateway</html>"),
        _ if !is_index && (!has_token || matches!(trouble, Some(Trouble::TokenRevoked))) => {
            response(401, "<html>Authorization Required</html>")
        }
        _ => nexus.serve(&request),
    };
    let (status, length) = (reply.status, reply.body.len());
    let sent = if matches!(trouble, Some(Trouble::CutOff)) { length / 2 } else { length };
    let head =
        format!("HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n");
    let _ = stream.write_all(&[head.as_bytes(), &reply.body[..sent]].concat());
}

/// `channel` must go stale in each trouble, and have `value` again after it.
fn survives(service: &str, config: Value, channel: &str, value: f64) {
    let (nexus, trouble) = (Nexus::default(), Arc::new(Mutex::new(None)));
    nexus.insert(service, config["slot"].as_u64().unwrap() as u8);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    let (served, now) = (nexus.clone(), trouble.clone());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let (nexus, trouble) = (served.clone(), *now.lock());
            std::thread::spawn(move || answer(stream, &nexus, trouble));
        }
    });

    let rig = Rig::new();
    let auth = "grant.link = { auth = { type = 'basic', user = 'token', file = 'token' }, ";
    rig.write("token", "opensesame\n").site(&granted(
        &format!("nexus-{service}"),
        &config,
        &origin,
    ));
    rig.edit_site("grant.link = { ", auth)
        .edit_site("timeout = \"60s\"", "timeout = '5s'\nperiod = '200ms'");
    let mut host = rig.run();
    let good = json!({ "event": "channel", "name": channel, "value": value, "quality": "good" });
    host.wait_for_event(good.clone());
    for (kind, reason) in [
        (Trouble::Malformed, "unexpected reply"),
        (Trouble::CutOff, ""),
        (Trouble::ServiceDown, "the service is not running"),
        (Trouble::TokenRevoked, "a valid token"),
        (Trouble::Silence, "in time"),
    ] {
        host.forget_events();
        let seen = host.events().len();
        *trouble.lock() = Some(kind);
        wait_until(&format!("{kind:?} to take it offline"), || {
            let says_why = |it: &Value| it["reason"].as_str().is_some_and(|it| it.contains(reason));
            host.events()[seen..].iter().any(|it| it["state"] == "offline" && says_why(it))
        });
        host.wait_for_quality(channel, "stale");
        host.forget_events();
        *trouble.lock() = None;
        host.wait_for_event(good.clone());
    }
    nexus.reboot();
    host.wait_for_event(json!({ "event": "report", "name": "restarted" }));
    host.terminate().exits(0);
}

#[test]
fn the_io_module_comes_back_from_every_trouble() {
    let pins = json!([{ "pin": 1, "mode": "output", "rail": "5V", "milliamps": 10 }, { "pin": 2, "mode": "frequency" }]);
    survives("io", json!({ "slot": 3, "pins": pins }), "io.pin2", 0.0);
}

#[test]
fn the_mainboard_comes_back_from_every_trouble() {
    survives("bmc", json!({ "slot": 0, "watchdog": "10s" }), "io.ntc0", 38.703);
}

#[test]
fn the_power_module_comes_back_from_every_trouble() {
    survives("power", json!({ "slot": 1, "fan": true }), "io.voltage-5v0", 4.936);
}
