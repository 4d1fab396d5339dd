//! `dinrail run` and `dinrail demo` on the bundled providers.

use std::net::TcpListener;
use std::process::Stdio;

use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;
use rustix::process::Signal;
use serde_json::json;

use crate::support::{Rig, assert_contains, wait_for, wait_until};

/// A switch that drives a relay, both of them files.
pub const RELAY: &str = r#"
[provider.io]
plugin = "sysfs"
budget = "1s"
config.files = [
  { name = "switch", path = "switch", type = "digital" },
  { name = "relay", path = "relay", type = "digital", output = true },
]
grant.files = { sysfs = "files", read = ["switch"], write = ["relay"], safe = { relay = "0" } }

[[link]]
from = "io.switch"
to = "io.relay"
"#;

/// [`RELAY`] after `settings`, with its switch on.
pub fn relay_rig(settings: &str) -> Rig {
    let rig = Rig::new();
    rig.site(&format!("{settings}\n{RELAY}")).set("switch", "1").set("relay", "0");
    rig
}

#[test]
fn an_input_drives_an_output_and_either_signal_makes_it_safe() {
    for signal in [Signal::TERM, Signal::INT] {
        let rig = relay_rig("");
        let mut host = rig.run();
        host.wait_for_state("io", "running");
        for level in ["1", "0", "1"] {
            rig.set("switch", level).wait_for_file("relay", level);
        }
        host.wait_for_value("io.switch", false);

        let finished = host.end_with(signal).exits(0);
        assert_eq!(rig.get("relay"), "0");
        assert_eq!(finished.events("provider").last().unwrap()["state"], "stopped");
    }
}

#[test]
fn a_timed_run_starts_with_its_pid_and_ends_with_a_summary() {
    let finished =
        relay_rig("").dinrail(&["run", "site.toml", "--json", "--for", "500ms"]).exits(0);
    let lines: Vec<&str> = finished.stdout.lines().collect();
    assert!(lines[0].starts_with(r#"{"event":"started","pid":"#), "{}", lines[0]);
    assert!(
        lines[lines.len() - 1].starts_with(r#"{"event":"summary","scans":"#),
        "{}",
        finished.stdout
    );
    let summary = &finished.events("summary")[0];
    assert!(summary["scans"].as_u64() > Some(0) && summary["overruns"].is_u64(), "{summary}");
    for times in [&summary["busy_us"], &summary["late_us"]] {
        let [p50, p99, max] = ["p50", "p99", "max"].map(|key| times[key].as_u64().unwrap());
        assert!(p50 <= p99 && p99 <= max, "{summary}");
    }
}

#[test]
fn in_stop_inputs_are_read_and_an_output_left_on_is_cleared() {
    let rig = relay_rig("scan.start = \"stop\"");
    rig.set("relay", "1");
    let mut host = rig.run();
    host.wait_for_value("io.switch", true);
    rig.wait_for_file("relay", "0");
    rig.set("switch", "0");
    host.wait_for_value("io.switch", false);

    let finished = host.terminate().exits(0);
    let relay = finished.events("channel").into_iter().filter(|event| event["name"] == "io.relay");
    assert_eq!(relay.map(|event| event["value"].clone()).find(|value| *value != false), None);
}

#[test]
fn a_link_whose_source_is_at_fault_drives_the_safe_value() {
    let rig = relay_rig("");
    let mut host = rig.run();
    rig.wait_for_file("relay", "1");
    rig.set("switch", "?");
    assert_eq!(host.wait_for_quality("io.switch", "fault")["value"], true);
    rig.wait_for_file("relay", "0");
    rig.set("switch", "1").wait_for_file("relay", "1");
}

#[test]
fn a_device_that_is_absent_at_start_holds_up_nobody_and_joins_later() {
    // No other test uses this loopback address, so its port stays free.
    let address = TcpListener::bind("127.0.0.77:0").unwrap().local_addr().unwrap();
    let rig = relay_rig(&format!(
        r#"[provider.skid]
        plugin = "modbus"
        budget = "1s"
        config.points = [{{ name = "level", at = "i0" }}]
        grant.link = {{ modbus = "tcp:{address}", read = ["i0"] }}"#
    ));
    let mut host = rig.run();
    assert_contains(
        host.wait_for_state("skid", "offline")["reason"].as_str().unwrap(),
        &["refused"],
    );
    rig.wait_for_file("relay", "1");

    let device = ModbusDevice::listen(address).unwrap();
    device.set(Table::InputRegisters, 0, &[42]);
    host.wait_for_value("skid.level", 42.0);
    drop(device);
    host.wait_for_quality("skid.level", "stale");
    host.terminate().exits(0);
}

#[test]
fn a_safe_write_that_fails_is_shown_retried_and_never_called_done() {
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    let rig = Rig::new();
    rig.site(&format!(
        r#"[provider.skid]
        plugin = "modbus"
        budget = "1s"
        config.points = [{{ name = "start", at = "d0" }}, {{ name = "pump", at = "c0", output = true }}]
        grant.link = {{ modbus = "tcp:{}", read = ["d0"], write = ["c0"], safe = {{ c0 = 0 }} }}
        [[link]]
        from = "skid.start"
        to = "skid.pump""#,
        device.address()
    ));
    device.set(Table::DiscreteInputs, 0, &[1]);
    let host = rig.run();
    wait_until("the pump to start", || device.get(Table::Coils, 0) == 1);

    device.refuse(Table::Coils, 0..=0);
    device.take_requests();
    let finished = host.terminate().exits(1);
    assert_eq!(finished.events("safe").last().unwrap()["done"], false);
    assert_contains(&finished.stderr, &["skid: the outputs of grant link may not be safe"]);
    assert!(device.take_requests().iter().filter(|request| request.written == [0]).count() > 2);

    assert_contains(
        &rig.dinrail(&["safe", "site.toml", "--timeout", "200ms"]).exits(1).stderr,
        &["may not be safe"],
    );
    device.refuse_nothing();
    rig.dinrail(&["safe", "site.toml", "--timeout", "60s"]).exits(0);
    assert_eq!(device.get(Table::Coils, 0), 0);
}

#[test]
fn a_file_of_the_running_kernel_is_read_through_a_grant() {
    // `lo` is a symlink that the kernel made, into /sys/devices.
    let mtu: f64 =
        std::fs::read_to_string("/sys/class/net/lo/mtu").unwrap().trim().parse().unwrap();
    let rig = Rig::new();
    rig.site(
        r#"[provider.net]
        plugin = "sysfs"
        config.files = [{ name = "mtu", path = "lo/mtu" }]
        grant.files = { sysfs = "/sys/class/net", read = ["lo/mtu"] }"#,
    );
    rig.run().wait_for_value("net.mtu", mtu);
}

#[test]
fn readers_that_stall_hold_up_neither_the_scan_nor_the_shutdown() {
    let waves: Vec<String> = (0..200)
        .map(|n| format!(r#"{{ name = "w{n}", type = "analog", wave = "sine" }}"#))
        .collect();
    let rig = relay_rig(&format!(
        "[provider.noise]\nplugin = \"virtual\"\nbudget = \"1s\"\nconfig.channels = [{}]",
        waves.join(",")
    ));
    let (unread, pipe) = std::io::pipe().unwrap();
    let mut command = rig.command(&["run", "site.toml", "--json"]);
    let mut host =
        command.stdout(Stdio::from(pipe.try_clone().unwrap())).stderr(pipe).spawn().unwrap();
    wait_until("the pipe to fill", || rustix::io::ioctl_fionread(&unread).unwrap() > 48 << 10);
    for level in ["0", "1"].repeat(10) {
        rig.set("switch", level).wait_for_file("relay", level);
    }

    rustix::process::kill_process(rustix::process::Pid::from_child(&host), Signal::TERM).unwrap();
    assert_eq!(wait_for("the host to end", || host.try_wait().unwrap()).code(), Some(0));
    assert_eq!(rig.get("relay"), "0");
}

#[test]
fn the_demo_fills_its_tank_and_leaves_the_outputs_off() {
    let rig = Rig::new();
    let mut demo = crate::support::Running::spawn(rig.command(&["demo", "--json"]));
    demo.wait_for_value("tank.pump", true);
    demo.wait_for_value("panel.lamp", true);
    demo.wait_for_value("tank.inflow", 900.0);
    demo.wait_for_event(json!({ "name": "panel.button-count", "value": 1.0 }));
    demo.wait_for_value("tank.dosing", true);
    demo.end_with(Signal::INT).exits(0);

    let table = rig.dinrail(&["demo", "--for", "3s"]).exits(0).stdout;
    assert_contains(
        &table,
        &["tank.level", "modbus", "At the controller: pump off, drain off, dosing valve off."],
    );
}
