//! Operating a running host from the shell: writes, leases, forces, stops, keys and `--simulate`.

use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use crate::run::{RELAY, relay_rig};
use crate::support::{Finished, Rig, Running, assert_contains, wait_for, wait_until};

/// Outputs with no writer, each looped back to the input of its number.
const BENCH: &str = r#"
[provider.bench]
plugin = "virtual"
budget = "1s"
timeout = "30s"
config = { analog-inputs = 2, analog-outputs = 2 }
"#;

impl Rig {
    /// Runs a command line that has no quoting in it.
    pub fn shell(&self, line: &str) -> Finished {
        self.dinrail(&line.split(' ').collect::<Vec<_>>())
    }

    /// The answer to a command line that must succeed.
    #[track_caller]
    pub fn ask(&self, line: &str) -> Value {
        self.shell(&format!("{line} --json")).exits(0).json()
    }

    /// Waits until the scan has run a few more times, so that what was going to show has.
    pub fn let_scans_pass(&self) {
        let scans = || self.ask("status")["scans"].as_u64().unwrap();
        let before = scans();
        wait_until("more scans", || scans() > before + 10);
    }
}

fn bench() -> (Rig, Running) {
    let rig = Rig::new();
    let mut host = rig.site(BENCH).run();
    host.wait_for_value("bench.di0", false);
    host.forget_events();
    (rig, host)
}

fn crash(host: &mut Running) {
    host.forget_events();
    kill_process(host.scan_process(), Signal::KILL).unwrap();
    host.wait_for_scan_process();
}

#[test]
fn a_written_value_reaches_its_output_and_a_lease_ends_it() {
    let (rig, mut host) = bench();
    rig.ask("set bench.ao0 -2.5");
    host.wait_for_value("bench.ai0", -2.5);
    assert_contains(&rig.shell("get bench.ai0").exits(0).stdout, &["analog input", "-2.5", "good"]);
    assert_eq!(rig.ask("get bench").as_array().unwrap().len(), 20);

    let began = Instant::now();
    rig.ask("set bench.do0 on --lease 1500ms");
    host.wait_for_value("bench.di0", true);
    host.wait_for_value("bench.di0", false);
    assert!(began.elapsed() >= Duration::from_millis(1500));
    assert_eq!(rig.ask("get bench.ai0")["value"], -2.5);
}

#[test]
fn a_wrong_write_is_refused_with_its_fix_and_audited() {
    let rig = relay_rig(BENCH);
    assert_contains(&rig.shell("status").exits(1).stderr, &["no host is running"]);
    let mut host = rig.run();
    host.wait_for_state("io", "running");
    for (line, code, message) in [
        ("set bench.d0 on", 2, "did you mean"),
        ("set bench.di0 on", 2, "is an input"),
        ("set bench.do0 2", 2, "takes true or false"),
        ("force bench.ao0 on", 2, "takes a finite number"),
        ("set bench.ao0 nan", 2, "write on, off, or a number"),
        ("set io.relay off", 1, "already has a writer, the link at site.toml:"),
        ("restart bensch", 2, "did you mean \"bench\""),
        ("watch bensch", 2, "did you mean \"bench\""),
        ("command bench dance", 1, "dance"),
        ("simulate", 1, "real devices"),
    ] {
        assert_contains(&rig.shell(line).exits(code).stderr, &[message]);
    }
    assert_contains(&rig.shell("audit").exits(0).stdout, &["write io.relay = off: REFUSED"]);
    assert!(rig.ask("command bench").to_string().contains("help"));
}

#[test]
fn a_force_overrides_a_device_or_a_link_but_not_a_stop() {
    let rig = relay_rig("");
    let mut host = rig.run();
    rig.wait_for_file("relay", "1");
    rig.ask("force io.switch off");
    rig.wait_for_file("relay", "0");
    rig.ask("force io.relay on");
    rig.wait_for_file("relay", "1");
    assert_contains(
        &rig.shell("status").exits(0).stdout,
        &["is in run", "io.switch is FORCED to off", "io.relay is FORCED to on"],
    );

    rig.ask("stop");
    rig.wait_for_file("relay", "0");
    assert_eq!(rig.ask("unforce --all"), json!(["io.switch", "io.relay"]));
    assert_eq!(rig.ask("unforce io.relay"), json!([]));
    rig.ask("start");
    rig.wait_for_file("relay", "1");

    host.forget_events();
    rig.ask("force io.relay off --for 1s");
    assert_eq!(host.wait_for_quality("io.relay", "forced")["value"], false);
    host.forget_events();
    rig.wait_for_file("relay", "1");
    wait_until("the force to end", || rig.ask("get io.relay")["quality"] == "good");
    assert_eq!(rig.ask("status")["forces"], json!([]));
}

#[test]
fn a_written_value_does_not_come_back_after_a_stop_or_a_restart() {
    let (rig, mut host) = bench();
    for interruption in [&["stop", "start"][..], &["restart bench"]] {
        rig.ask("set bench.do0 on");
        host.wait_for_value("bench.di0", true);
        host.forget_events();
        interruption.iter().for_each(|line| drop(rig.ask(line)));
        host.wait_for_value("bench.di0", false);
        rig.let_scans_pass();
        assert_eq!(rig.ask("get bench.do0")["value"], false, "{interruption:?}");
        host.forget_events();
    }
    rig.ask("stop");
    assert_contains(&rig.shell("set bench.do0 on").exits(1).stderr, &["start it first"]);
}

#[test]
fn restarting_a_running_provider_shows_in_its_events() {
    let rig = Rig::new();
    let mut host = rig.site(BENCH).run();
    host.wait_for_state("bench", "running");
    host.forget_events();
    rig.ask("restart bench");
    host.wait_for_state("bench", "running");
    let events = host.terminate().exits(0).events("provider");
    let states = events.iter().filter(|it| it["name"] == "bench").map(|it| &it["state"]);
    assert_eq!(Vec::from_iter(states), ["starting", "running", "starting", "running", "stopped"]);
}

#[test]
fn a_written_value_does_not_come_back_after_its_device_failed() {
    let device = dinrail_sim::ModbusDevice::listen("127.0.0.1:0").unwrap();
    let rig = Rig::new();
    rig.site(&format!(
        r#"
        [provider.skid]
        plugin = "modbus"
        budget = "1s"
        config.points = [{{ name = "pump", at = "c0", output = true }}, {{ name = "on", at = "c0" }}]
        grant.link = {{ modbus = "tcp:{}", unit = 1, write = ["c0"], safe = {{ c0 = 0 }} }}
        "#,
        device.address()
    ));
    let mut host = rig.run();
    host.wait_for_value("skid.on", false);
    rig.ask("set skid.pump on");
    host.wait_for_value("skid.on", true);
    device.health().unplug();
    host.wait_for_state("skid", "offline");
    host.forget_events();
    device.health().restore();
    host.wait_for_value("skid.on", false);
    rig.let_scans_pass();
    assert_eq!(rig.ask("get skid.pump")["value"], false);
}

#[test]
fn an_operators_stop_survives_a_crash_and_a_fresh_start() {
    let rig = relay_rig("");
    let mut host = rig.run();
    rig.wait_for_file("relay", "1");
    rig.ask("stop");
    let stays_stopped = |host: &mut Running| {
        host.wait_for_value("io.switch", true);
        rig.let_scans_pass();
        assert_eq!((&rig.ask("status")["mode"], &*rig.get("relay")), (&json!("stop"), "0"));
    };
    crash(&mut host);
    stays_stopped(&mut host);
    host.end_with(Signal::KILL);

    let mut trial = simulated(&rig);
    rig.ask("start");
    trial.wait_for_state("io", "running");
    trial.terminate().exits(0);

    let mut host = rig.run();
    stays_stopped(&mut host);
    rig.ask("start");
    host.terminate().exits(0);
    let _host = rig.run();
    rig.wait_for_file("relay", "1");
}

#[test]
fn watch_gives_the_present_and_each_change_and_fails_when_the_host_goes() {
    let (rig, host) = bench();
    let mut watch = Running::spawn(rig.command(&["watch", "bench.di1", "--json"]));
    watch.wait_for_value("bench.di1", false);
    rig.ask("set bench.do0 on");
    rig.ask("set bench.do1 on");
    watch.wait_for_value("bench.di1", true);
    assert!(watch.events().iter().all(|event| event["name"] == "bench.di1"));
    host.terminate().exits(0);
    wait_until("its complaint", || watch.log().contains("the host has ended"));
}

#[test]
fn silent_clients_and_a_crowd_of_watchers_do_not_delay_a_stop() {
    use std::io::{BufRead, BufReader, Write};
    let (rig, _host) = bench();
    let connect = || UnixStream::connect(rig.path("state/control.sock")).unwrap();
    let watch = |_| {
        let (mut stream, mut answer) = (connect(), String::new());
        writeln!(stream, r#"{{"request": "watch", "names": []}}"#).unwrap();
        BufReader::new(&stream).read_line(&mut answer).unwrap();
        (stream, answer.contains("Ok"))
    };
    let watchers: Vec<_> = (0..70).map(watch).collect();
    assert_eq!(watchers.iter().filter(|(_, admitted)| *admitted).count(), 64);
    // Served one after another, these would take longer than any test waits.
    let _silent: Vec<_> = (0..100).map(|_| connect()).collect();
    let mut stop = rig.command(&["stop"]).stdout(std::process::Stdio::null()).spawn().unwrap();
    assert!(wait_for("the stop", || stop.try_wait().unwrap()).success());

    drop(watchers);
    wait_until("room for a watcher", || watch(0).1);
}

#[test]
fn keys_are_kept_without_a_host_and_their_changes_are_audited() {
    let rig = Rig::new();
    let added = rig.shell("key add hmi --role operator --group pumps,tank/# --from 127.0.0.1");
    let secret = added.exits(0).stdout;
    assert!(secret.starts_with("dinrail_") && secret.trim_end().len() == 72, "{secret}");
    assert_contains(&rig.shell("key add hmi --role admin").exits(1).stderr, &["revoke it first"]);
    assert_contains(
        &rig.shell("key add x --role admin --from me").exits(2).stderr,
        &["IP address"],
    );

    let key = &rig.ask("key list")[0];
    assert_eq!(
        (&key["groups"], &key["from"]),
        (&json!(["pumps", "tank/#"]), &json!(["127.0.0.1/32"]))
    );
    assert!(key.get("sha256").is_none());
    rig.shell("key revoke hmi").exits(0);
    assert_eq!(rig.ask("key list"), json!([]));

    let audit = rig.shell("audit").exits(0).stdout;
    assert_contains(&audit, &["add the operator key hmi", "REFUSED", "revoke the key hmi"]);
    assert!(!audit.contains(secret.trim_end()));
}

#[test]
fn bash_completes_the_public_commands() {
    let rig = Rig::new();
    rig.write("completions", rig.shell("completions bash").exits(0).stdout);
    let script = "source completions; COMP_WORDS=(dinrail ''); COMP_CWORD=1; _dinrail dinrail '' dinrail; echo ${COMPREPLY[@]}";
    let mut bash = std::process::Command::new("bash");
    let offered =
        Finished::from(bash.args(["-c", script]).current_dir(rig.path("")).output().unwrap());
    assert_contains(&offered.stdout, &["unforce", "status"]);
    assert!(!offered.stdout.contains("__"), "{}", offered.stdout);
}

fn simulated(rig: &Rig) -> Running {
    let mut host = Running::spawn(rig.command(&["run", "site.toml", "--json", "--simulate"]));
    host.wait_for_scan_process();
    host
}

#[test]
fn a_simulated_site_touches_nothing_real_even_when_it_crashes() {
    let rig = relay_rig("watchdog.device = \"files/dog\"");
    rig.set("relay", "untouched").set("dog", "untouched");
    let mut host = simulated(&rig);
    host.wait_for_value("io.switch", false);
    assert_contains(&rig.shell("status").exits(0).stdout, &["SIMULATED"]);
    rig.ask("simulate io.switch on");
    host.wait_for_value("io.relay", true);
    assert_contains(&rig.shell("simulate io.swich on").exits(2).stderr, &["did you mean"]);

    let second = RELAY.replace("provider.io", "provider.more").replace("io.", "more.");
    rig.site(&format!("{RELAY}{}", second.replace("sysfs = \"files\"", "sysfs = \"other\"")));
    rig.ask("reload");
    rig.ask("simulate more.switch on");
    host.wait_for_value("more.relay", true);
    assert_eq!(rig.ask("get io.relay")["value"], true);

    crash(&mut host);
    host.wait_for_state("io", "running");
    assert_eq!(rig.ask("status")["simulated"], true);
    host.terminate().exits(0);
    assert_eq!([rig.get("relay"), rig.get("dog")], ["untouched"; 2]);
}
