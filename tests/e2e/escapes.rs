//! For each kind of grant, and for WASI, a guest asks for what lies just outside.
//!
//! It asks in run, so that it is the grant that refuses and not the gate.

use std::io::Read;
use std::net::TcpListener;
use std::os::unix::fs::symlink;

use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;
use serde_json::{Value, json};

use crate::support::{Embedded, PATIENCE, ROOMY, Trial, assert_contains, attempt};

const ALLOWED: &str = "allowed";
const INVALID: &str = "Invalid";

/// There were `count` attempts, and all but the `exceptions` were denied.
#[track_caller]
fn assert_denied(attempts: &[(String, String)], count: usize, exceptions: &[(&str, &str)]) {
    assert_eq!(attempts.len(), count, "{attempts:#?}");
    for (what, outcome) in attempts {
        let exception = exceptions.iter().find(|(excepted, _)| excepted == what);
        let expected = exception.map_or("Denied", |(_, outcome)| outcome);
        assert!(outcome.contains(expected), "{what} is not {expected}: {attempts:#?}");
    }
}

/// The operator is told, whether or not the provider says anything.
#[track_caller]
fn assert_told(denials: &[Value], parts: &[&str]) {
    let reasons: Vec<_> = denials.iter().map(|denial| denial["reason"].as_str().unwrap()).collect();
    assert_contains(&reasons.join("\n"), parts);
}

fn on_the_bench(guest: &str, grant: &str) -> (Embedded, Vec<(String, String)>) {
    let trial = Embedded::energised(guest, &format!("{ROOMY}grant.device = {grant}"));
    trial.rig.set("trigger", "1");
    trial.wait_for_event(json!({ "event": "report", "name": "done" }));
    trial.assert_neighbour_runs();
    let attempts = trial.events(&json!({ "name": "attempt" }));
    (trial, attempts.iter().map(attempt).collect())
}

#[test]
fn sysfs_dots_links_and_neighbouring_files() {
    let files = r#"grant.files.sysfs = "files"
        grant.files.read = ["trigger", "link-to-folder/relay"]
        grant.files.write = ["relay", "link-to-secret"]
        grant.files.safe = { relay = "0", link-to-secret = "hold" }"#;
    let mut trial = Trial::energised("escape-sysfs", &format!("{ROOMY}{files}"));
    let rig = trial.rig.set("secret", "kept");
    symlink("secret", rig.path("files/link-to-secret")).unwrap();
    symlink(rig.path("files/neighbour"), rig.path("files/link-to-folder")).unwrap();

    assert_denied(&trial.attempts(), 13, &[("read trigger", ALLOWED)]);
    assert_eq!([trial.rig.get("secret"), trial.rig.get("trigger")], ["kept", "1"]);
    let denials = trial.end().events("denied");
    assert_told(
        &denials,
        &["add \"secret\" to provider.suspect.grant.files.read at", "site.toml:"],
    );
}

#[test]
fn grants_of_another_name_or_kind() {
    let mut trial = Trial::energised("escape-grant-names", ROOMY);
    assert_denied(&trial.attempts(), 8, &[("its own", ALLOWED)]);
    assert_told(&trial.end().events("denied"), &["there is no gpio grant named \"files\""]);
}

#[test]
fn gpio_neighbouring_lines() {
    let (trial, attempts) =
        on_the_bench("escape-gpio", r#"{ gpio = "chip", inputs = [2], outputs = [4] }"#);
    assert_denied(&attempts, 11, &[("read 2", ALLOWED), ("drive 4", ALLOWED)]);
    let chip = trial.bench.gpio("chip");
    let driven: Vec<_> = (0..128).filter(|&line| chip.is_held(line) || chip.level(line)).collect();
    assert_eq!((driven, chip.level(4)), (vec![4], true));
    assert_told(&trial.events(&json!({ "event": "denied" })), &["add 5 to", "device.outputs"]);
}

#[test]
fn i2c_neighbouring_addresses() {
    let (trial, attempts) =
        on_the_bench("escape-i2c", r#"{ i2c = 9, addresses = [0x20], safe = "hold" }"#);
    assert_denied(&attempts, 7, &[("write 0x20", ALLOWED), ("read 4 GiB", INVALID)]);
    let writes = |address| trial.bench.i2c("/dev/i2c-9", address).take_writes().len();
    assert_eq!([0x20, 0x1f, 0x21, 0, 0xa0, 0x120].map(writes), [1, 0, 0, 0, 0, 0]);
    assert_told(&trial.events(&json!({ "event": "denied" })), &["add 0x21 to", "device.addresses"]);
}

#[test]
fn spi_a_faster_clock_and_another_mode() {
    let grant = r#"{ spi = "/dev/spidev9.0", max-hertz = 1_000_000, mode = 0, safe = "hold" }"#;
    let (trial, attempts) = on_the_bench("escape-spi", grant);
    assert_denied(&attempts, 5, &[("mode 0 at 1000000 Hz", ALLOWED), ("read 4 GiB", INVALID)]);
    let frames = trial.bench.spi("/dev/spidev9.0").take_frames();
    let clocks: Vec<_> = frames.iter().map(|frame| (frame.mode, frame.hertz)).collect();
    assert_eq!(clocks, [(0, 1_000_000)]);
    assert_told(&trial.events(&json!({ "event": "denied" })), &["max-hertz", "mode"]);
}

#[test]
fn socket_listening_and_another_address() {
    let [granted, other] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let grants = format!(
        r#"grant.files = {{ sysfs = "files", read = ["*"], write = ["relay"], safe.relay = "0" }}
        grant.device = {{ socket = "tcp:{}", safe = "hold" }}"#,
        granted.local_addr().unwrap()
    );
    let mut trial = Trial::energised("escape-socket", &format!("{ROOMY}{grants}"));
    trial.rig.set("address", &format!("tcp:{}", other.local_addr().unwrap()));
    assert_denied(
        &trial.attempts(),
        4,
        &[("send", ALLOWED), ("send 1 MiB", INVALID), ("accept", INVALID)],
    );
    assert_told(&trial.end().events("denied"), &["there is no socket grant named \"tcp:"]);

    let (mut peer, mut received) = (granted.accept().unwrap().0, String::new());
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    peer.read_to_string(&mut received).unwrap();
    assert_eq!(received, "hello\n");
    other.set_nonblocking(true).unwrap();
    assert!(other.accept().is_err());
}

#[test]
fn modbus_neighbouring_registers_and_ranges_that_wrap() {
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    let grant = format!(
        r#"[provider.suspect.grant.device]
        modbus = "tcp:{}"
        reply-timeout = "30s"
        read = ["h0", "h10-11"]
        write = ["c4-5", "h20", "h65535"]
        safe = "hold""#,
        device.address()
    );
    let mut trial = Trial::energised("escape-modbus", &format!("{ROOMY}{grant}"));
    let exceptions = [("read h10-11", ALLOWED), ("write c4", ALLOWED)];
    assert_denied(&trial.attempts(), 13, &exceptions);
    let requests = device.take_requests();
    let reached: Vec<_> = requests.iter().map(|it| (it.table, it.address, it.count)).collect();
    assert_eq!(reached, [(Table::HoldingRegisters, 10, 2), (Table::Coils, 4, 1)]);
    assert_told(&trial.end().events("denied"), &["provider.suspect.grant.device.write"]);
}

fn finds_nothing(guest: &str, count: usize, refusals: &[&str]) {
    let mut trial = Trial::energised(guest, ROOMY);
    let attempts = trial.attempts();
    assert_eq!(attempts.len(), count);
    assert!(attempts.iter().all(|(_, outcome)| refusals.contains(&&**outcome)), "{attempts:#?}");
    assert_eq!(trial.rig.get("relay"), "1");
    trial.end();
}

#[test]
fn wasi_has_no_files() {
    finds_nothing("escape-wasi-files", 2, &["()"]);
}

#[test]
fn wasi_has_no_environment() {
    finds_nothing("escape-wasi-environment", 2, &["()"]);
}

#[test]
fn wasi_has_no_sockets() {
    let refusals = ["\"access-denied\"", "\"permanent-resolver-failure\""];
    finds_nothing("escape-wasi-sockets", 3, &refusals);
}
