//! The Modbus server, against mbpoll, pymodbus and raw frames.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::{
    Finished, PATIENCE, Rig, Running, assert_contains, python, wait_for, wait_until,
};

const SITE: &str = r#"
[provider.io]
plugin = "virtual"
budget = "1s"
timeout = "30s"
stale-after = "60s"
config.analog-inputs = 2
config.analog-outputs = 2
config.channels = [{ name = "speed", type = "analog", output = true, min = 0, max = 50 }]

[provider.probe]
plugin = "sysfs"
budget = "1s"
stale-after = "60s"
config.files = [{ name = "a", path = "a", type = "analog" }, { name = "b", path = "b", type = "analog" }]
grant.files = { sysfs = "files", read = ["a", "b"] }

[modbus-server.map]
c0 = "io.do0"
c1 = "io.do1"
c2 = "io.di2"
d0 = "io.di0"
d1 = "io.di1"
h0 = { channel = "io.ao0", type = "f32", order = "cdab" }
h2 = { channel = "io.ao1", type = "i16" }
h3 = { channel = "io.speed", scale = 0.1 }
i0 = { channel = "io.ai0", type = "f32" }
i10 = "probe.a"
i11 = "probe.b"
i12 = { quality = "probe.b" }

[modbus-server]
listen = "127.0.0.1:0"
"#;

struct Served {
    host: Running,
    rig: Rig,
    port: String,
}

impl Served {
    fn start(settings: &str) -> Self {
        let rig = Rig::new();
        let mut host = rig.site(&format!("{SITE}{settings}")).set("a", "11").set("b", "22").run();
        host.wait_for_value("io.di0", false);
        host.wait_for_value("probe.b", 22.0);
        host.forget_events();
        let port = wait_for("the server to listen", || {
            let log = host.log();
            Some(
                log.split_once("the Modbus server listens on 127.0.0.1:")?.1.lines().next()?.into(),
            )
        });
        Self { host, rig, port }
    }

    /// `line` is mbpoll's options, then `127.0.0.1`, then any values to write.
    fn mbpoll(&self, line: &str) -> Finished {
        let mut mbpoll = Command::new("mbpoll");
        mbpoll.args(["-0", "-1", "-o", "10", "-p", &self.port]).args(line.split(' '));
        mbpoll.output().expect("install Debian's mbpoll package").into()
    }

    fn pymodbus(&self, source: &str) -> Pymodbus {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers/modbus_client.py");
        let mut command = Command::new(python());
        command.args([script, &self.port, source]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.spawn().expect("run tools/test, which installs pymodbus");
        Pymodbus { answers: BufReader::new(process.stdout.take().unwrap()), process }
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(format!("127.0.0.1:{}", self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    #[track_caller]
    fn wait_for_audit(&self, words: &str) -> String {
        wait_for(words, || Some(self.rig.shell("audit").stdout).filter(|log| log.contains(words)))
    }
}

struct Pymodbus {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Pymodbus {
    #[track_caller]
    fn call(&mut self, method: &str, arguments: Value) -> Value {
        writeln!(self.process.stdin.as_ref().unwrap(), "{}", json!([method, arguments])).unwrap();
        let answer = (&mut self.answers).lines().next().expect("pymodbus has ended");
        serde_json::from_str(&answer.unwrap()).unwrap()
    }

    #[track_caller]
    fn read(&mut self, table: &str, address: u16, count: u16) -> Value {
        self.call(&format!("read_{table}"), json!({ "address": address, "count": count }))
    }

    #[track_caller]
    fn write(&mut self, table: &str, address: u16, values: Value) -> Value {
        self.call(&format!("write_{table}"), json!({ "address": address, "values": values }))
    }
}

impl Drop for Pymodbus {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// The reply to a request for unit 1, or `None` if the server hangs up.
fn exchange(mut stream: &TcpStream, request: &[u8]) -> Option<Vec<u8>> {
    stream.write_all(&[&[0, 7, 0, 0, 0, request.len() as u8 + 1, 1], request].concat()).ok()?;
    let mut header = [0; 7];
    stream.read_exact(&mut header).ok()?;
    let mut reply = vec![0; usize::from(header[5]) - 1];
    stream.read_exact(&mut reply).ok().map(|()| reply)
}

#[test]
fn mbpoll_writes_outputs_and_reads_inputs() {
    let mut served = Served::start("silence = '1h'\nunit = 1");
    served.mbpoll("-t 0 -r 0 127.0.0.1 0 1").exits(0);
    served.mbpoll("-t 4:float -r 0 127.0.0.1 12.5").exits(0);
    served.mbpoll("-t 4 -r 3 127.0.0.1 333").exits(0);
    served.host.wait_for_value("io.di1", true);
    served.host.wait_for_value("io.ai0", 12.5);
    served.host.wait_for_value("io.speed", 33.3);

    assert_contains(
        &served.mbpoll("-t 1 -r 0 -c 2 127.0.0.1").exits(0).stdout,
        &["[0]: \t0", "[1]: \t1"],
    );
    assert_contains(
        &served.mbpoll("-t 3:float -B -r 0 127.0.0.1").exits(0).stdout,
        &["[0]: \t12.5"],
    );
    assert_contains(
        &served.mbpoll("-t 1 -r 1 -c 2 127.0.0.1").exits(1).stderr,
        &["Illegal data address"],
    );
    assert_contains(
        &served.mbpoll("-a 2 -t 1 -r 0 127.0.0.1").exits(1).stderr,
        &["Target device failed"],
    );
    assert_contains(&served.rig.shell("set io.do0 on").exits(1).stderr, &["the Modbus server"]);
}

#[test]
fn a_write_of_several_addresses_is_applied_wholly_or_not_at_all() {
    let mut served = Served::start("silence = '1h'");
    let mut plc = served.pymodbus("127.0.0.1");
    assert_eq!(plc.write("coils", 0, json!([true, true, true])), 2);
    assert_eq!(plc.write("registers", 2, json!([7, 501])), 3);
    assert_eq!(plc.write("registers", 1, json!([0, 7])), 2);
    assert_eq!(plc.write("registers", 0, json!([0, 0x7fc0, 7])), 3, "NaN");
    served.rig.let_scans_pass();
    assert_eq!(plc.read("coils", 0, 3), json!([false, false, false]));
    assert_eq!(plc.read("holding_registers", 0, 4), json!([0, 0, 0, 0]));

    assert_eq!(plc.call("write_registers", json!({ "address": 0, "float": -0.1 })), "done");
    let both =
        json!({ "read_address": 2, "read_count": 2, "write_address": 2, "values": [0xfffe, 500] });
    assert_eq!(plc.call("readwrite_registers", both), json!([0xfffe, 500]));
    served.host.wait_for_value("io.ai0", -0.1);
    served.host.wait_for_value("io.ai1", -2.0);

    (0..20).for_each(|_| assert_eq!(plc.write("coils", 0, json!([true])), "done"));
    plc.write("coils", 1, json!([true]));
    let audit = served.wait_for_audit("write io.do1 = on");
    assert_contains(
        &audit,
        &["(modbus-server) at 127.0.0.1", "write io.do0 = on\n", "c2 can only be read"],
    );
    assert_eq!(audit.matches("io.do0").count(), 1);
}

#[test]
fn a_value_that_is_not_good_gives_an_exception_or_clears_its_quality_bit() {
    let mut served = Served::start("");
    let mut scada = served.pymodbus("127.0.0.1");
    assert_eq!(scada.read("input_registers", 10, 3), json!([11, 22, 1]));
    served.rig.set("a", "xx").set("b", "xx");
    ["probe.a", "probe.b"]
        .iter()
        .for_each(|name| drop(served.host.wait_for_quality(name, "fault")));
    assert_eq!(scada.read("input_registers", 10, 3), 4);
    assert_eq!(scada.read("input_registers", 11, 2), json!([22, 0]));

    served.rig.set("a", "-5").set("b", "70000");
    served.host.wait_for_value("probe.a", -5.0);
    served.host.wait_for_value("probe.b", 70000.0);
    assert_eq!(scada.read("input_registers", 10, 1), 4);
    assert_eq!(scada.read("input_registers", 11, 2), json!([65535, 0]));
    served.rig.ask("force probe.b 9");
    served.host.wait_for_quality("probe.b", "forced");
    assert_eq!(scada.read("input_registers", 11, 2), json!([9, 1]));
}

#[test]
fn outputs_go_safe_when_their_writer_falls_silent_whoever_else_polls() {
    let served = Served::start("silence = '3s'");
    let (mut plc, mut scada) = (served.pymodbus("127.0.0.1"), served.pymodbus("127.0.0.1"));
    assert_eq!(scada.read("discrete_inputs", 0, 1), json!([false]));
    plc.write("coils", 0, json!([true]));
    let (began, mut last_asked) = (Instant::now(), Instant::now());
    while began.elapsed() < Duration::from_secs(5) {
        last_asked = Instant::now();
        assert_eq!(plc.read("coils", 0, 1), json!([true]));
        std::thread::sleep(Duration::from_millis(50));
    }
    wait_until("the output to go safe", || scada.read("discrete_inputs", 0, 1) == json!([false]));
    assert!(last_asked.elapsed() >= Duration::from_secs(3));

    plc.read("coils", 0, 1);
    served.rig.let_scans_pass();
    assert_eq!(plc.read("coils", 0, 1), json!([false]));
    served.wait_for_audit("fell silent for 3s, so io.do0 went safe");
}

#[test]
fn polling_brings_nothing_back_after_a_stop_and_a_reload_leaves_it_be() {
    let mut served = Served::start("silence = '1h'");
    let mut plc = served.pymodbus("127.0.0.1");
    plc.write("coils", 0, json!([true]));
    served.host.wait_for_value("io.di0", true);
    served
        .rig
        .site(&format!("# moved\n{}silence = '1h'", SITE.replace("30s", "31s")))
        .ask("reload");
    served.rig.let_scans_pass();
    assert_eq!(plc.read("discrete_inputs", 0, 1), json!([true]));

    served.rig.ask("stop");
    assert_eq!(plc.write("coils", 1, json!([true])), 4);
    served.rig.ask("start");
    plc.read("coils", 0, 2);
    served.rig.let_scans_pass();
    assert_eq!(plc.read("coils", 0, 2), json!([false, false]));

    plc.write("coils", 1, json!([true]));
    served.host.wait_for_value("io.di1", true);
    served.host.forget_events();
    let item = "[item.\"unit:a/lamp\"]\nchannel = 'io.do1'";
    served.rig.site(&format!("{}{item}", SITE.replace("c1 = \"io.do1\"", ""))).ask("reload");
    served.host.wait_for_value("io.di1", false);
    assert_eq!(served.rig.ask("action unit:a/lamp on")["status"], "completed");
}

#[test]
fn only_listed_peers_connect_and_only_some_write() {
    let served = Served::start("peers = ['127.0.0.2']\nread-only-peers = ['127.0.0.2/31']");
    assert_eq!(exchange(&served.connect(), &[1, 0, 0, 0, 1]), None);
    let mut scada = served.pymodbus("127.0.0.3");
    assert_eq!(scada.write("coils", 0, json!([true])), 1);
    assert_eq!(scada.read("coils", 0, 1), json!([false]));
    assert_eq!(served.pymodbus("127.0.0.2").write("coils", 0, json!([true])), "done");
    assert_contains(&served.wait_for_audit("read-only-peers"), &["connect: REFUSED"]);
}

#[test]
fn connections_are_limited_and_only_a_silent_one_gives_way() {
    let is_served = |stream: &TcpStream| exchange(stream, &[2, 0, 0, 0, 1]).is_some();
    for (silence, gives_way) in [("1h", false), ("10ms", true)] {
        let served = Served::start(&format!("max-connections = 1\nsilence = '{silence}'"));
        let first = served.connect();
        assert!(is_served(&first));
        std::thread::sleep(Duration::from_millis(20));
        assert_eq!(is_served(&served.connect()), gives_way);
        assert_eq!(is_served(&first), !gives_way);
        drop(first);
        wait_until("room for another", || is_served(&served.connect()));
    }
}

#[test]
fn a_malformed_request_gets_its_exception() {
    let served = Served::start("");
    let stream = served.connect();
    for (request, code) in [
        (&[1, 0, 0, 0, 0][..], 3),
        (&[3, 0, 0, 0, 126], 3),
        (&[3, 0xff, 0xff, 0, 2], 2),
        (&[3], 3),
        (&[5, 0, 0, 0, 1], 3),
        (&[15, 0, 0, 0, 9, 1, 0xff], 3),
        (&[16, 0, 0, 0x80, 0, 0], 3),
        (&[23, 0, 0, 0, 1, 0, 0, 0x80, 1, 2, 0, 0], 3),
        (&[43, 14, 1, 0], 1),
    ] {
        assert_eq!(exchange(&stream, request), Some(vec![request[0] | 0x80, code]), "{request:?}");
    }
    assert_eq!(exchange(&stream, &[]), None);
    assert!(!served.host.log().contains("panicked"));
}

#[test]
fn check_refuses_a_wrong_map_with_its_line() {
    let rig = Rig::new();
    let others =
        "[[link]]\nfrom = 'io.di5'\nto = 'io.do5'\n[item.\"unit:a/b\"]\nchannel = 'io.do6'";
    for (entry, cause) in [
        ("c9 = 'io.do5'", "already has a writer, the link at line 40"),
        ("h9 = 'io.do6'", "already has a writer, the item unit:a/b at line 44"),
        ("c9 = 'io.do0'", "already has a writer, the Modbus server's c0"),
        ("d9 = 'io.ai0'", "is analog"),
        ("i1 = 'io.ai0'", "overlaps i0"),
        ("i65535 = { channel = 'io.ai0', type = 'f32' }", "runs past"),
        ("40001 = 'io.ai0'", "is not an address"),
        ("d9 = 'io.d0'", "no channel named"),
    ] {
        let site = SITE.replace("\n\n[modbus-server]", &format!("\n{entry}\n\n[modbus-server]"));
        rig.site(&format!("{site}\n\n{others}"));
        assert_contains(&rig.shell("check site.toml").exits(2).stderr, &["site.toml:34: ", cause]);
    }
    rig.site(&SITE.replace("127.0.0.1", "0.0.0.0"));
    assert_contains(&rig.shell("check site.toml").exits(2).stderr, &["add peers"]);
}
