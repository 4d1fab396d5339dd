//! The `mads` target, against libzmq. Simulated devices reach no other system under `dinrail run`,
//! so most of these run the host in this process, on a chip in memory.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Arc;

use dinrail_control::{Caller, Control, Error};
use dinrail_host::Mode;
use dinrail_host::channel::Value as Level;
use dinrail_server::{Files, FrontEnds, NotifierState};
use dinrail_sim::Bench;
use serde_json::{Value, json};

use super::address::own_address;
use crate::support::plugins::repository;
use crate::support::{Rig, assert_contains, controlled, python, wait_for, wait_until};

const PANEL: &str = r#"
name = "plc1"
[provider.panel]
plugin = "gpio"
budget = "1s"
timeout = "60s"
stale-after = "10m"
config.lines = [
  { name = "start", offset = 5 },
  { name = "door", offset = "0xf", active-low = true },
  { name = "lamp", offset = 10, output = true },
  { name = "horn", offset = 12, output = true, active-low = true },
  { name = "pump", offset = 13, output = true },
  { name = "fan", offset = 18, output = true, pwm = 100 },
]
grant.pins = { gpio = "chip", inputs = [5, 15], outputs = [10, 12, 13, 18], safe = { 10 = 0, 12 = 1, 13 = 0, 18 = 0 } }
"#;

/// `tests/peers/mads_broker.py`. Dropping it ends the broker.
struct Broker {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Broker {
    fn start([frontend, backend]: [SocketAddr; 2]) -> Self {
        let mut command = Command::new(python());
        command.arg(repository("tests/peers/mads_broker.py"));
        command.args([frontend, backend].map(|address| format!("tcp://{address}")));
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { answers: BufReader::new(process.stdout.take().unwrap()), process }
    }

    #[track_caller]
    fn ask(&mut self, request: Value) -> Value {
        writeln!(self.process.stdin.as_ref().unwrap(), "{request}").unwrap();
        let answer = (&mut self.answers).lines().next().expect("cannot run pyzmq; see tools/test");
        serde_json::from_str(&answer.unwrap()).unwrap()
    }

    /// The next message that an agent gets.
    #[track_caller]
    fn next(&mut self) -> Value {
        wait_for("a message", || Some(self.ask(json!({ "take": true }))).filter(Value::is_object))
    }

    #[track_caller]
    fn wait_for_pins(&mut self, pins: Value) -> Value {
        wait_for(&pins.to_string(), || {
            Some(self.next()).filter(|message| message["payload"]["/dev/gpiochip0"] == pins)
        })
    }

    #[track_caller]
    fn wait_for_subscriber(&mut self, topic: &str) {
        wait_until("the subscription", || self.ask(json!({ "subscribed": topic })) == true);
    }

    fn send(&mut self, frames: &[&str], compress: bool) {
        self.ask(json!({ "send": frames, "compress": compress }));
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

struct Panel {
    bench: Bench,
    control: Arc<Control>,
    front_ends: FrontEnds,
    rig: Rig,
}

fn site([frontend, backend]: [SocketAddr; 2], settings: &str) -> String {
    let addresses = format!("mads = \"tcp://{frontend}\"\nbackend = \"tcp://{backend}\"");
    format!(
        "{PANEL}[notifier.rig]\n{addresses}\nprovider = \"panel\"\ntimeout = \"60s\"\n{settings}"
    )
}

impl Panel {
    fn start(addresses: [SocketAddr; 2], settings: &str) -> Self {
        let (bench, rig, front_ends) = (Bench::default(), Rig::new(), FrontEnds::default());
        bench.gpio("chip").set_input(5, false);
        bench.gpio("chip").set_input(15, true);
        let control = controlled(&site(addresses, settings), bench.hardware(), &rig.path(""));
        wait_until("every line", || {
            control.channels(&Caller::local()).iter().all(|it| it.quality.is_usable())
        });
        let settings =
            dinrail_server::Settings::parse(&control.host().site(), &mut Files::from_disk());
        assert_eq!(front_ends.apply(&control, &settings.unwrap()), Vec::<String>::new());
        Self { bench, control, front_ends, rig }
    }

    #[track_caller]
    fn wait_for_state(&self, state: NotifierState) -> Option<String> {
        wait_for(&state.to_string(), || {
            let status =
                self.front_ends.notifiers(&self.control, &Caller::local()).unwrap().remove(0);
            (status.state == state).then_some(status.reason)
        })
    }

    /// Of the lines 10, 12 and 13.
    #[track_caller]
    fn wait_for_levels(&self, levels: [u8; 3]) {
        let level = |line| u8::from(self.bench.gpio("chip").level(line));
        wait_until(&format!("{levels:?}"), || [10, 12, 13].map(level) == levels);
    }

    #[track_caller]
    fn wait_for_audit(&self, words: &str) {
        let audit = || fs::read_to_string(self.rig.path("audit.jsonl")).unwrap_or_default();
        wait_until(words, || audit().contains(words));
    }
}

impl Drop for Panel {
    fn drop(&mut self) {
        self.front_ends.stop();
        let _ = self.control.host().shutdown();
    }
}

fn addresses() -> [SocketAddr; 2] {
    [own_address(), own_address()]
}

#[test]
fn lines_are_published_and_set_with_and_without_snappy() {
    for compress in [true, false] {
        let addresses = addresses();
        let mut broker = Broker::start(addresses);
        let settings = format!(
            "compress = {compress}\nperiod = \"50ms\"\nagent-id = \"a1\"\noutputs = [10, 12]"
        );
        let panel = Panel::start(addresses, &settings);
        let message = broker.wait_for_pins(json!({ "10": 0, "12": 1, "13": 0, "15": 1, "5": 0 }));
        assert_eq!((&message["topic"], &message["compressed"]), (&json!("gpio"), &json!(compress)));
        let payload = message["payload"].as_object().unwrap();
        let keys = ["/dev/gpiochip0", "agent_id", "hostname", "timecode", "timestamp"];
        assert_eq!(payload.keys().collect::<Vec<_>>(), keys);
        assert_eq!(
            (&payload["hostname"], &message["time_is_sound"]),
            (&json!("plc1"), &json!(true))
        );

        broker.wait_for_subscriber("gpio");
        broker.send(&["gpio", r#"{"pins": {"10": 1, "12": false}, "hostname": "far"}"#], compress);
        panel.wait_for_levels([1, 0, 0]);
        panel.bench.gpio("chip").set_input(5, true);
        broker.wait_for_pins(json!({ "10": 1, "12": 0, "13": 0, "15": 1, "5": 1 }));
        panel.front_ends.test_notifier(&panel.control, &Caller::local(), "rig").unwrap();

        panel.front_ends.stop();
        panel.wait_for_levels([0, 1, 0]);
    }
}

#[test]
fn only_the_edges_that_were_asked_for_are_published() {
    let addresses = addresses();
    let mut broker = Broker::start(addresses);
    let panel =
        Panel::start(addresses, "event-mode = \"rising\"\nspace = \"lab\"\ntopic = \"keys\"");
    panel.wait_for_state(NotifierState::Online);
    let chip = panel.bench.gpio("chip");
    chip.set_input(15, false);
    let door = || panel.control.channel(&Caller::local(), "panel.door").unwrap().value;
    wait_until("the falling edge", || door() == Some(Level::Digital(true)));
    for line in [5, 15] {
        chip.set_input(line, true);
        let message = broker.next();
        assert_eq!(message["topic"], "lab/keys");
        assert_eq!(message["payload"]["/dev/gpiochip0"], json!({ line.to_string(): 1 }));
    }
}

#[test]
fn a_bad_message_sets_nothing_and_the_notifier_is_the_one_writer() {
    let addresses = addresses();
    let mut broker = Broker::start(addresses);
    let panel = Panel::start(addresses, "outputs = [10, 12]\noutputs-topic = \"set\"");
    broker.wait_for_subscriber("set");
    let on = r#"{"pins": {"10": 1}}"#;
    let huge = format!("{on}{}", " ".repeat(1 << 20));
    for (frames, compress) in [
        (&["set2", on][..], false),
        (&["set"], false),
        (&["set", on, "blob"], false),
        (&["set", "\u{7f}\u{1}garbage"], false),
        (&["set", "[]"], true),
        (&["set", "{}"], true),
        (&["set", &huge], false),
        (&["set", &huge], true),
    ] {
        broker.send(frames, compress);
    }
    for (pins, refusal) in [
        (json!({ "10": 1, "13": 1 }), "line 13 has not opted in"),
        (json!({ "10": 1, "5": 1 }), "line 5 has not opted in"),
        (json!({ "10": 1, "led": 1 }), "is not a line's offset"),
        (json!({ "10": 1, "12": 2 }), "takes 0 or 1, not 2"),
        (json!([10]), "send an object"),
    ] {
        broker.send(&["set", &json!({ "pins": pins }).to_string()], true);
        panel.wait_for_audit(refusal);
    }
    broker.send(&["set", r#"{"pins": {"12": 0}}"#], true);
    panel.wait_for_levels([0, 0, 0]);

    let me = Caller::local();
    let second = panel.control.write(&me, "panel.lamp", Level::Digital(true), None);
    assert!(matches!(second, Err(Error::Conflict(why)) if why.contains("the notifier rig")));
    panel.control.set_mode(&me, Mode::Stop).unwrap();
    panel.wait_for_levels([0, 1, 0]);
    broker.send(&["set", on], false);
    panel.wait_for_audit("in stop");
    panel.control.set_mode(&me, Mode::Run).unwrap();
    broker.send(&["set", r#"{"pins": {"12": 0}}"#], false);
    panel.wait_for_levels([0, 0, 0]);
}

#[test]
fn outputs_go_safe_while_the_broker_is_away_and_all_works_again_after() {
    let addresses = addresses();
    let panel = Panel::start(addresses, "outputs = [10]\nperiod = \"50ms\"");
    for _ in 0..2 {
        panel.wait_for_state(NotifierState::Offline);
        panel.wait_for_levels([0, 1, 0]);
        assert!(panel.front_ends.test_notifier(&panel.control, &Caller::local(), "rig").is_err());
        let mut broker = Broker::start(addresses);
        broker.wait_for_subscriber("gpio");
        broker.send(&["gpio", r#"{"pins": {"10": 1}}"#], true);
        broker.wait_for_pins(json!({ "10": 1, "12": 1, "13": 0, "15": 1, "5": 0 }));
    }
    panel.wait_for_levels([0, 1, 0]);
}

#[test]
fn a_level_lapses_with_its_lease() {
    let addresses = addresses();
    let mut broker = Broker::start(addresses);
    let panel = Panel::start(addresses, "outputs = [10]\nlease = \"500ms\"");
    broker.wait_for_subscriber("gpio");
    wait_until("the lamp", || {
        broker.send(&["gpio", r#"{"pins": {"10": 1}}"#], true);
        panel.bench.gpio("chip").level(10)
    });
    panel.wait_for_levels([0, 1, 0]);
}

#[test]
fn the_confined_host_says_which_lines_it_cannot_read_and_notices_swapped_ports() {
    let (rig, [frontend, backend]) = (Rig::new(), addresses());
    let mut broker = Broker::start([frontend, backend]);
    let with = |addresses| {
        let settings = "outputs = [10]\nsubscribe.state.items = [\"sensor:#\"]";
        rig.site(&site(addresses, settings).replace("\"chip\"", "\"files/no-chip\""))
    };
    let _host = with([frontend, backend]).run();
    let message = broker.wait_for_pins(json!({}));
    assert_eq!(message["payload"]["error"], "these lines cannot be read: 5, 15");
    rig.dinrail(&["notifier", "test"]).exits(0);
    with([backend, frontend]).dinrail(&["reload"]).exits(0);
    assert_contains(&rig.dinrail(&["notifier", "test"]).exits(1).stdout, &[&backend.to_string()]);
}

#[test]
fn each_mistake_is_refused_with_its_fix_and_format_1_is_accepted() {
    let (rig, addresses) = (Rig::new(), addresses());
    let link = "outputs = [10]\n[[link]]\nfrom = \"panel.start\"\nto = \"panel.lamp\"";
    let server = |address: &str| {
        format!(
            "outputs = [10]\n[modbus-server]\nlisten = \"127.0.0.1:0\"\nmap.{address} = \"panel.lamp\""
        )
    };
    let second = |offset: u32| {
        let target = format!("mads = \"tcp://{}\"\nprovider = \"panel\"", addresses[0]);
        format!("outputs = [10]\n[notifier.second]\n{target}\noutputs = [{offset}]")
    };
    for settings in [server("d0"), second(12)] {
        rig.site(&site(addresses, &settings)).dinrail(&["check", "site.toml"]).exits(0);
    }
    let (server, second) = (server("c0"), second(10));
    for (settings, words) in [
        ("outputs = [5]", "line 5 is not a digital output"),
        ("outputs = [18]", "no pwm"),
        (link, "already has a writer, the link"),
        (server.as_str(), "panel.lamp already has a writer, [modbus-server]"),
        (second.as_str(), "panel.lamp already has a writer, [notifier.rig]"),
        ("topic = \"control\"", "keeps this topic"),
        ("chip-path = \"pins\"", "an absolute path"),
        ("event-mode = \"both\"\nperiod = \"1s\"", "sent as they come"),
        ("subscribe.state.repeat = \"1s\"", "set period"),
        ("subscribe.log = true", "takes only state"),
    ] {
        rig.site(&site(addresses, settings));
        assert_contains(&rig.dinrail(&["check", "site.toml"]).exits(2).stderr, &[words]);
    }
    rig.site(&site(addresses, "").replace("provider = \"panel\"", "provider = \"panl\""));
    assert_contains(&rig.dinrail(&["check", "site.toml"]).exits(2).stderr, &["did you mean"]);

    for file in ["examples/mads.toml", "tests/fixtures/format-1/mads.toml"] {
        let checked = rig.dinrail(&["check", repository(file).to_str().unwrap()]).exits(0);
        assert_contains(&checked.stdout, &["tcp://192.0.2.30:9090", "the lines 10 12 of panel"]);
    }
}
