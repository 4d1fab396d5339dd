//! `one-wire` against Debian's owserver and its make-believe devices, on loopback.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread;

use dinrail_host::plugin::Catalog;
use dinrail_host::{Host, Plan, Site};
use parking_lot::Mutex;
use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::support::board::granted;
use crate::support::{Rig, assert_contains, wait_for, wait_until};

/// A `--tester` device, which always reads 1.6 °C.
pub const STEADY: &str = "10.000010EF0000/temperature";
/// A `--mock` device, which keeps what is written to it.
const SWITCH: &str = "29.000000000001";

pub struct Owserver {
    child: Child,
    pub address: SocketAddr,
    /// In place of the machine's own. The server restarts when its file changes.
    _config: NamedTempFile,
}

impl Owserver {
    pub fn start() -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        Self::at(address)
    }

    fn at(address: SocketAddr) -> Self {
        let config = NamedTempFile::new().unwrap();
        let child = Command::new("owserver")
            .args(["--foreground", "--nozero", "-p", &address.to_string(), "-c"])
            .arg(config.path())
            .args(["--fake=22.765A2E63339F,28.4AEC29CDBAAB,05.F2FBE3467CC2", "--tester=10"])
            .arg(format!("--mock={SWITCH}"))
            .stdin(Stdio::null())
            .spawn()
            .expect("this test needs Debian's owserver package");
        let server = Self { child, address, _config: config };
        wait_for("owserver to listen", || TcpStream::connect(address).ok());
        server
    }

    /// Reads an attribute, by none of the provider's code.
    fn read(&self, path: &str) -> String {
        let header = [0, path.len() as u32 + 1, 2, 0x20, 64, 0].map(u32::to_be_bytes).concat();
        let (mut link, mut reply) = (TcpStream::connect(self.address).unwrap(), Vec::new());
        link.write_all(&[&header, path.as_bytes(), b"\0"].concat()).unwrap();
        link.read_to_end(&mut reply).unwrap();
        let text = reply.rsplit(|byte| *byte == 0).next().unwrap();
        String::from_utf8_lossy(text).trim().into()
    }
}

impl Drop for Owserver {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[derive(Clone, Copy)]
enum Damage {
    None,
    Silent,
    CutOff,
    Malformed,
}

/// Stands between the provider and the server, and damages the replies.
fn relay(server: SocketAddr, damage: Arc<Mutex<Damage>>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let serve = move |mut client: TcpStream, damage| -> io::Result<()> {
        let mut upstream = TcpStream::connect(server)?;
        let (mut from, mut to) = (client.try_clone()?, upstream.try_clone()?);
        thread::spawn(move || {
            let _ = io::copy(&mut from, &mut to);
            to.shutdown(Shutdown::Both)
        });
        match damage {
            Damage::None => io::copy(&mut upstream, &mut client),
            Damage::Silent => io::copy(&mut upstream, &mut io::sink()),
            Damage::CutOff => io::copy(&mut upstream.take(35), &mut client),
            Damage::Malformed => io::copy(&mut b"HTTP".chain(upstream), &mut client),
        }?;
        client.shutdown(Shutdown::Write)
    };
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let damage = *damage.lock();
            thread::spawn(move || serve(client, damage));
        }
    });
    address
}

#[test]
fn scan_lists_and_filters_the_servers_devices() {
    let server = Owserver::start();
    let text = granted(
        "one-wire",
        &json!({ "owfs": [], "reply-timeout": "60s" }),
        &format!("tcp:{}", server.address),
    );
    let site = Site::parse(&text, "site.toml").unwrap();
    let catalog = Catalog::for_site(&site).unwrap();
    let (host, mut scan) = Host::builder(Plan::new(site, &catalog).unwrap()).start().unwrap();
    wait_until("the provider", || {
        scan.wait().is_some() && json!(host.providers()[0].state) == "running"
    });
    let list = |filter| host.command("io", "scan", filter).unwrap();
    let types = |filter| -> Vec<Value> {
        let mut found: Vec<_> =
            list(filter).as_array().unwrap().iter().map(|it| it["type"].clone()).collect();
        found.sort_by_key(Value::to_string);
        found
    };
    assert_eq!(types(json!({})), ["DS1822", "DS18B20", "DS18S20", "DS2405", "DS2408"]);
    assert_eq!(types(json!({ "types": ["DS18S20", "DS2405"] })), ["DS18S20", "DS2405"]);
    assert_eq!(types(json!({ "attributes": ["temperature", "PIO"] })).len(), 4);
    assert_eq!(
        types(json!({ "attributes": ["temperature", "temperature9"], "has-all": true })),
        ["DS1822", "DS18B20"]
    );
    assert_eq!(types(json!({ "path": "05.F2FBE3467CC2" })), ["DS2405"]);
    let full = list(json!({ "types": ["DS18S20"], "attributes": ["temperature"], "full": true }));
    assert_eq!(
        (&full[0]["path"], &full[0]["values"]),
        (&json!("10.000010EF0000"), &json!({ "temperature": "1.6" }))
    );
    assert!(full[0]["attributes"].as_array().unwrap().contains(&json!("temphigh")));
}

#[test]
fn the_guardian_switches_every_output_off_when_the_scan_is_killed() {
    let server = Owserver::start();
    let path = |bit| format!("{SWITCH}/PIO.{bit}");
    let output = |bit| json!({ "name": format!("out{bit}"), "path": path(bit), "type": "digital", "output": true });
    let config = json!({ "reply-timeout": "60s", "owfs": [
        { "name": "steady", "path": STEADY },
        { "name": "absent", "path": "28.000000000099/temperature" },
        output(0), output(1), output(2),
    ] });
    let mut site = granted("one-wire", &config, &format!("tcp:{}", server.address));
    site += "[provider.panel]\nplugin = \"sysfs\"\nbudget = \"1s\"\n\
        config.files = [{ name = \"on\", path = \"on\", type = \"digital\" }]\n\
        grant.files = { sysfs = \"files\", read = [\"on\"] }\n";
    site.extend((0..3).map(|bit| format!("[[link]]\nfrom = \"panel.on\"\nto = \"io.out{bit}\"\n")));
    let rig = Rig::new();
    let mut running = rig.site(&site).set("on", "1").run();
    running.wait_for_value("io.steady", 1.6);
    running.wait_for_quality("io.absent", "fault");
    let all_are = |level| (0..3).all(|bit| server.read(&path(bit)) == level);
    wait_until("the outputs to be on", || all_are("1"));

    // Frozen first, so that it cannot clean up, and with no successor to do so.
    let (guardian, scan) = (running.guardian(), running.scan_process());
    for (process, signal) in [(scan, Signal::STOP), (guardian, Signal::TERM), (scan, Signal::KILL)]
    {
        kill_process(process, signal).unwrap();
    }
    wait_until("the outputs to be off", || all_are("0"));
}

#[test]
fn the_provider_comes_back_from_every_failure_of_its_link() {
    let server = Owserver::start();
    let (address, damage) = (server.address, Arc::new(Mutex::new(Damage::None)));
    let config = json!({ "refresh": "50ms", "owfs": [{ "name": "steady", "path": STEADY }] });
    let rig = Rig::new();
    rig.site(&granted("one-wire", &config, &format!("tcp:{}", relay(address, damage.clone()))));
    let mut running = rig.run();
    running.wait_for_value("io.steady", 1.6);

    for (kind, reason) in [
        (Damage::Silent, "time"),
        (Damage::CutOff, "hung up"),
        (Damage::Malformed, "not an owserver's"),
    ] {
        running.forget_events();
        *damage.lock() = kind;
        assert_contains(
            running.wait_for_state("io", "offline")["reason"].as_str().unwrap(),
            &[reason],
        );
        running.wait_for_quality("io.steady", "stale");
        *damage.lock() = Damage::None;
        running.wait_for_value("io.steady", 1.6);
    }

    running.forget_events();
    drop(server);
    running.wait_for_quality("io.steady", "stale");
    let _server = Owserver::at(address);
    running.wait_for_value("io.steady", 1.6);
    let events = running.terminate().exits(0).events("channel");
    assert!(events.iter().all(|it| it["quality"] != "good" || it["value"] == 1.6), "{events:?}");
}
