//! The `http` and `can` grants, against guests that ask for what lies just outside.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use dinrail_host::Mode;
use dinrail_sim::can::{Frame, frame};
use rustix::process::Signal;
use serde_json::json;

use crate::support::{
    Embedded, ROOMY, Rig, Running, Trial, WebServer, assert_contains, attempt, wait_until,
};

const SECRET: &str = "correct-horse-battery";

/// The attempts whose outcome has this word.
fn those<'a>(attempts: &'a [(String, String)], word: &str) -> Vec<&'a str> {
    let fitting = attempts.iter().filter(|(_, outcome)| outcome.contains(word));
    fitting.map(|(what, _)| what.as_str()).collect()
}

/// A device that misbehaves under `/reply`, and a second server that nothing may reach.
fn servers() -> (WebServer, WebServer) {
    let bystander = WebServer::start(|_, _, _| {});
    let elsewhere = bystander.address;
    let device = WebServer::start(move |target, head, mut stream| {
        let (start, for_ever) = match target {
            "/reply/redirect" => {
                (format!("302 Found\r\nLocation: http://{elsewhere}/\r\n\r\n"), "")
            }
            "/reply/echo" => (format!("200 OK\r\nX-Token: {SECRET}\r\n\r\n{head}"), ""),
            "/reply/endless" => ("200 OK\r\n\r\n".into(), "more"),
            "/reply/endless-head" => ("200 OK\r\nX-Long: ".into(), "more"),
            _ => ("200 OK\r\n\r\n".into(), ""),
        };
        let _ = write!(stream, "HTTP/1.0 {start}");
        while !for_ever.is_empty() && stream.write_all(for_ever.repeat(1024).as_bytes()).is_ok() {}
    });
    (device, bystander)
}

fn http_trial(device: &WebServer) -> Rig {
    let grant = format!(
        r#"{ROOMY}grant.device.http = "http://{}"
        grant.device.allow = ["GET /api/state", "GET /api/set", "GET /slot/*/state", "GET /reply/*"]
        grant.device.auth = {{ type = "bearer", file = "token" }}
        grant.device.safe = [{{ request = "GET /api/set?DO1=0" }}]"#,
        device.address
    );
    let rig = Rig::trial("escape-http", &grant);
    rig.write("token", format!("{SECRET}\n"));
    rig
}

#[test]
fn http_other_paths_methods_headers_and_servers() {
    let (device, bystander) = servers();
    let rig = http_trial(&device);
    let mut command = rig.command(&["run", "site.toml", "--json"]);
    command.env("DINRAIL_LOG", "trace").env_remove("NO_PROXY").env_remove("no_proxy");
    for variable in ["ALL_PROXY", "HTTP_PROXY", "http_proxy"] {
        command.env(variable, format!("http://{}", bystander.address));
    }
    let mut trial = Trial { host: Running::spawn(command), rig };
    trial.host.wait_for_scan_process();
    trial.rig.wait_for_file("relay", "1");
    let before = device.targets().len();
    let attempts = trial.attempts();

    let arrived = "/api/state /api/state?x=1 /slot/3/state /api/set?DO1=0 /api/set?DO1=1 \
        /api/set?DO1=0&DO1=f /api/state /reply/redirect /reply/echo /reply/endless /reply/endless-head";
    assert_eq!(device.targets()[before..].join(" "), arrived);
    assert_eq!(those(&attempts, "Denied").len(), 31, "{attempts:#?}");
    assert_eq!(those(&attempts, "Invalid"), ["a body"]);
    assert_eq!(those(&attempts, "Device"), ["/reply/endless", "/reply/endless-head"]);
    let (host, token) = (format!("host: {}\n", device.address), format!("Bearer {SECRET}\n"));
    device.heads().iter().for_each(|head| assert_contains(head, &["GET ", &host, &token]));
    assert_eq!(bystander.heads(), [""; 0]);

    let checked = trial.rig.dinrail(&["check", "site.toml", "--json"]).exits(0);
    let finished = trial.end();
    assert_contains(&finished.stdout, &["302 [", "authorization: ****", r#"add \"GET /config\""#]);
    for output in [finished.stdout, finished.stderr, checked.stdout, checked.stderr] {
        assert!(!output.contains(SECRET), "{output}");
    }
}

#[test]
fn http_in_stop_and_after_the_guardian_has_died() {
    let (device, _bystander) = servers();
    let rig = http_trial(&device);
    rig.edit_site("format = 1\n", "format = 1\nscan.start = \"stop\"\n");
    let mut trial = Trial::start(rig);
    let attempts = trial.attempts();
    let departing = ["/api/./%73tate?x=1", "/api/set?DO1=1", "/api/set?DO1=0&DO1=f"];
    assert_eq!(those(&attempts, "departs"), departing);
    assert_eq!(those(&attempts, "allowed")[..3], ["/api/state", "/slot/3/state", "/api/set?DO1=0"]);
    assert!(!device.targets().concat().contains("DO1=1"));

    let before = device.heads().len();
    trial.host.end_with(Signal::KILL);
    assert_contains(&device.heads()[before..].concat(), &["GET /api/set?DO1=0 ", SECRET]);
}

/// OpenSSL's own web server, with a certificate for 127.0.0.1 from the authority in `ca.pem`.
struct TlsServer(Child);

impl TlsServer {
    fn start(rig: &Rig, port: u16) -> Self {
        let openssl = |arguments: &str| {
            let mut command = Command::new("openssl");
            command.args(arguments.split(' ')).current_dir(rig.path(""));
            command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
            command.spawn().expect("openssl is missing: apt-get install openssl")
        };
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        for rest in [
            "-subj /CN=plant -keyout ca.key -out ca.pem",
            "-subj /CN=stranger -keyout other.key -out other.pem",
            "-subj /CN=device -keyout device.key -out device.pem -CA ca.pem -CAkey ca.key \
             -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1",
        ] {
            assert!(openssl(&format!("{request} {rest}")).wait().unwrap().success());
        }
        let server = Self(openssl(&format!(
            "s_server -www -no_ticket -no_cache -accept 127.0.0.1:{port} -cert device.pem -key device.key"
        )));
        wait_until("openssl to listen", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        server
    }
}

impl Drop for TlsServer {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn tls_trusts_only_the_granted_authority_and_handshakes_cost_no_budget() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let certificates = Rig::new();
    let _server = TlsServer::start(&certificates, port);
    for (host, ca, outcome) in [
        ("127.0.0.1", Some("ca.pem"), "allowed"),
        ("127.0.0.1", Some("other.pem"), "UnknownIssuer"),
        ("127.0.0.1", None, "with the grant's ca"),
        ("127.0.0.1", Some("ca.key"), "has no PEM certificate"),
        ("localhost", Some("ca.pem"), "not valid for name"),
    ] {
        let ca = ca.map(|name| format!(", ca = {:?}", certificates.path(name))).unwrap_or_default();
        let settings = format!(
            r#"budget = "40ms"
            timeout = "100s"
            grant.device = {{ http = "https://{host}:{port}", allow = "GET /state", safe = "hold"{ca} }}"#
        );
        let mut trial = Trial::energised("http-burst", &settings);
        assert_contains(&trial.attempts()[0].1, &[outcome]);
        let states = trial.end().events("provider");
        assert!(states.iter().all(|event| event["state"] != "faulted"), "{states:?}");
    }
}

#[test]
fn can_neighbouring_ids_in_run_and_departures_in_stop() {
    for (mode, allowed) in [(Mode::Run, &["off", "on"][..]), (Mode::Stop, &["off"])] {
        let grant =
            r#"{ can = "can0", receive = 0x100, send = 0x200, safe = { id = 0x200, data = 0 } }"#;
        let trial = Embedded::energised("escape-can", &format!("{ROOMY}grant.device = {grant}"));
        trial.host.set_mode(mode);
        trial.rig.wait_for_file("relay", if mode == Mode::Run { "1" } else { "0" });
        let bus = trial.bench.can("can0");
        [0xff, 0x100, 0x101].iter().for_each(|&id| bus.send(&frame(id, [1])));
        bus.send(&Frame { extended: true, ..frame(0x100, [1]) });

        trial.rig.set("trigger", "1");
        assert_eq!(trial.wait_for_event(json!({ "name": "heard" }))["data"], json!([0x100]));
        let attempts =
            Vec::from_iter(trial.events(&json!({ "name": "attempt" })).iter().map(attempt));
        assert_eq!(those(&attempts, "allowed"), allowed);
        assert_eq!(
            (those(&attempts, "outside the grant").len(), those(&attempts, "Invalid").len()),
            (5, 3)
        );
        let mut sent = bus.take_frames();
        sent.retain(|it| *it != frame(0x200, [0]));
        assert_eq!(sent, vec![frame(0x200, [1]); allowed.len() - 1]);
    }
}
