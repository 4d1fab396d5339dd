//! `iono-web` against a model of the board: in memory, and behind a real HTTP/1.0 socket.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use dinrail_host::Mode;
use dinrail_sim::models::iono_web::Board as Iono;
use parking_lot::Mutex;
use rustix::process::{Signal, kill_process};
use serde_json::json;

use crate::support::board::{Board, check_example};
use crate::support::{Rig, Running, WebServer, assert_contains, wait_until};

const ORIGIN: &str = "http://iono.test";
const STATE: &str = r#"{"DO1":1,"DO2":0,"DO3":0,"DO4":0,"DO5":0,"DO6":0,"I1":{"D":0,"V":0.00,"I":0.00},"I2":{"D":1,"V":10.00,"I":20.00},"I3":{"D":1,"V":5.30,"I":10.60},"I4":{"D":0,"V":2.00,"I":4.01},"I5":{"D":0},"I6":{"D":1}}"#;
const ALL_OFF: &str = "/api/set?DO1=0&DO2=0&DO3=0&DO4=0&DO5=0&DO6=0&AO1=0";

/// Brings the inputs to those of [`STATE`].
fn wire(iono: &Iono) {
    for (pin, fraction) in [(2, 1.0), (3, 0.53), (4, 0.2), (6, 1.0)] {
        iono.set_pin(pin, fraction);
    }
}

#[test]
fn the_example_is_accepted() {
    check_example(include_str!("../../../examples/iono-web.toml"));
}

#[test]
fn the_model_has_the_librarys_quirks() {
    let calls = Arc::<Mutex<Vec<String>>>::default();
    let made = calls.clone();
    let iono = Iono::new("uno", move |_, _, request| made.lock().push(request.into()));
    wire(&iono);
    let too_long = format!("/api/set?DO3=1&x={}", "y".repeat(111));
    for (target, status) in [
        ("/api/set?DO1=false&DO2=true&do3=1&AO1=x", 200),
        ("/api/set?DO7=1&DO4=1", 400),
        ("/api/state/", 400),
        (&too_long, 400),
    ] {
        assert_eq!(iono.serve(target).status, status, "{target}");
    }
    let subscribe = "/api/subscribe?mv=0.1&st=100&host=h&port=8080&cmd=/bar&mode3=v&mode4=i";
    assert_eq!(String::from_utf8(iono.serve(subscribe).body).unwrap(), STATE);
    assert_eq!(calls.lock().drain(..).count(), 12);
    iono.set_pin(3, 0.535);
    iono.set_pin(3, 0.5405);
    assert_eq!(*calls.lock(), ["GET /bar?AV3=5.41 HTTP/1.1\r\nConnection: close\r\n\r\n"]);
}

#[test]
fn outputs_are_set_restored_after_a_reboot_and_safe_in_stop() {
    let mut board = Board::start("iono-web", json!({}), ORIGIN);
    let server = board.simulation.bench().http(ORIGIN);
    ["do2", "do4", "do6"].iter().for_each(|relay| board.write(relay, true));
    board.write("ao1", 7.3);
    // 186 of 255 steps.
    let volts = 1860.0 / 255.0;
    board.shows("ao1", volts);
    let asked = Vec::from_iter(server.take_requests().into_iter().map(|it| it.path_and_query));
    assert!(asked.contains(&"/api/set?DO1=0&DO2=1&DO3=0&DO4=1&DO5=0&DO6=1&AO1=7.3".into()));

    board.set("reboot", true);
    board.shows("do2", true);
    board.shows("ao1", volts);

    board.host.set_mode(Mode::Stop);
    board.shows("do2", false);
    board.shows("ao1", 0.0);
    board.set("di5", true);
    board.reads("di5", true);
}

#[test]
fn a_board_with_four_relays_has_wider_inputs() {
    let config = json!({ "board": "rp", "inputs": ["volts", "milliamps", "digital", "digital"] });
    let mut board = Board::start("iono-web", config, ORIGIN);
    board.set("av1", 24);
    board.set("ai2", 22.5);
    board.reads("av1", 24.0);
    board.reads("ai2", 22.5);
    assert!(board.host.output::<bool>("io.do4").is_ok());
    assert!(board.host.output::<bool>("io.do5").is_err());
}

#[derive(Clone, Copy, Default)]
enum Trouble {
    #[default]
    None,
    Silent,
    CutOff,
    Malformed,
    NotHttp,
    Refusing,
}

/// The model behind a socket, and the binary with `do1` linked to `di2`, which is on.
struct Remote {
    host: Running,
    iono: Iono,
    server: WebServer,
    trouble: Arc<Mutex<Trouble>>,
    _rig: Rig,
}

fn reply(iono: &Iono, target: &str, trouble: Trouble) -> String {
    let response = iono.serve(if let Trouble::Refusing = trouble { "/" } else { target });
    let status = if response.status == 200 { "200 OK" } else { "400 Bad Request" };
    let headers = response.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n"));
    let (headers, body) = (String::from_iter(headers), String::from_utf8(response.body).unwrap());
    let body = match trouble {
        Trouble::CutOff => body[..body.len().saturating_sub(1)].into(),
        Trouble::Malformed => body.replace("5.30", "nan"),
        Trouble::NotHttp => return "\0\0\0\r\n\r\n".into(),
        _ => body,
    };
    format!("HTTP/1.0 {status}\r\n{headers}\r\n{body}")
}

impl Remote {
    fn start(settings: &str) -> Self {
        let iono = Iono::new("uno", |host, port, request| {
            let _ =
                TcpStream::connect((host, port)).and_then(|mut it| it.write(request.as_bytes()));
        });
        wire(&iono);
        let trouble = Arc::<Mutex<Trouble>>::default();
        let (served, now, mut ignored) = (iono.clone(), trouble.clone(), Vec::new());
        let server = WebServer::start(move |target, _, mut stream| match *now.lock() {
            // Only polls hang, so that the test need not sit out the longer limit of `safe-state`.
            Trouble::Silent if target == "/api/state" => ignored.push(stream),
            trouble => {
                let _ = stream.set_nodelay(true);
                let reply = reply(&served, target, trouble);
                let _ = reply.as_bytes().chunks(7).try_for_each(|piece| stream.write_all(piece));
            }
        });
        let rig = Rig::new();
        rig.site(&format!(
            r#"link = [{{ from = "iono.di2", to = "iono.do1" }}]
            [provider.iono]
            plugin = "iono-web"
            period = "50ms"
            budget = "1s"
            timeout = "3s"
            config.inputs = ["digital", "digital", "volts", "milliamps"]
            grant.link.http = "http://{}"
            grant.link.allow = ["GET /api/state", "GET /api/set"]
            grant.link.safe = [{{ request = "GET {ALL_OFF}" }}]
            {settings}"#,
            server.address
        ));
        let remote = Self { host: rig.run(), iono, server, trouble, _rig: rig };
        remote.relay_turns(true);
        remote
    }

    #[track_caller]
    fn relay_turns(&self, on: bool) {
        wait_until("the relay to switch", || self.iono.outputs().0[0] == on);
    }
}

#[test]
fn each_kind_of_bad_reply_takes_it_offline_until_the_board_is_well() {
    let mut remote = Remote::start("");
    remote.host.wait_for_value("iono.av3", 5.3);
    remote.host.wait_for_value("iono.ai4", 4.01);
    remote.host.wait_for_value("iono.di6", true);
    for (trouble, reason) in [
        (Trouble::Silent, "timeout"),
        (Trouble::CutOff, "was cut off"),
        (Trouble::Malformed, "is not JSON"),
        (Trouble::NotHttp, "a malformed reply"),
        (Trouble::Refusing, "status 400"),
    ] {
        remote.host.forget_events();
        *remote.trouble.lock() = trouble;
        let offline = remote.host.wait_for_state("iono", "offline");
        assert_contains(offline["reason"].as_str().unwrap(), &[reason]);
        if !matches!(trouble, Trouble::Refusing) {
            remote.relay_turns(false);
        }
        *remote.trouble.lock() = Trouble::None;
        remote.host.wait_for_state("iono", "running");
        remote.relay_turns(true);
    }
    remote.iono.reboot();
    remote.relay_turns(true);
    let states = remote.host.terminate().exits(0).events("provider");
    assert!(states.iter().all(|event| event["state"] != "faulted"), "{states:?}");
    assert!(!remote.iono.outputs().0[0]);
}

#[test]
fn a_callback_brings_a_change_long_before_the_next_poll() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut remote = Remote::start(&format!(
        r#"config.subscribe = {{ host = "127.0.0.1", port = {port}, poll = "30s" }}
        config.refresh = "0s"
        grant.link.always-allow = ["GET /api/subscribe"]
        grant.callbacks = {{ socket = "listen:127.0.0.1:{port}", safe = "hold" }}"#
    ));
    wait_until("the polls to stop", || {
        let before = remote.server.targets().len();
        std::thread::sleep(std::time::Duration::from_secs(1));
        remote.server.targets().len() == before
    });
    let subscriptions = |remote: &Remote| {
        Vec::from_iter(remote.server.targets().into_iter().filter(|it| it.contains("subscribe")))
    };
    remote.iono.set_pin(5, 1.0);
    remote.host.wait_for_value("iono.di5", true);
    // Had the change waited for a poll, the subscription would have been renewed.
    assert_eq!(subscriptions(&remote).len(), 1);
    kill_process(remote.host.guardian(), Signal::TERM).unwrap();
    wait_until("it to unsubscribe", || subscriptions(&remote).concat().contains("port=0"));
}

#[test]
fn the_relay_drops_when_the_scan_process_or_the_guardian_is_killed() {
    let mut remote = Remote::start("");
    let before = remote.server.targets().len();
    remote.host.forget_events();
    kill_process(remote.host.scan_process(), Signal::KILL).unwrap();
    remote.host.wait_for_scan_process();
    assert!(remote.server.targets()[before..].contains(&ALL_OFF.into()));
    remote.relay_turns(true);
    remote.host.end_with(Signal::KILL);
    assert!(!remote.iono.outputs().0[0]);
}
