//! The main scenarios with no `stall-after`, `budget` or `timeout` in the site file, as users write it.

use std::net::SocketAddr;
use std::time::Duration;

use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;
use rustix::process::{Signal, kill_process};
use serde_json::Value;

use crate::support::{BusyCpu, Rig, Running, threads, wait_until};

const NONE: [&str; 0] = [];

const PANEL: &str = r#"
[provider.panel]
plugin = "sysfs"
config.files = [
  { name = "switch", path = "switch", type = "digital" },
  { name = "relay", path = "relay", type = "digital", output = true },
  { name = "lamp", path = "lamp", type = "digital", output = true },
]
grant.files = { sysfs = "files", read = ["switch"], write = ["relay", "lamp"], safe = { relay = "0", lamp = "0" } }

[[link]]
from = "panel.switch"
to = "panel.relay"
"#;

/// The README's site, with its device at `address`.
fn skid(address: SocketAddr) -> String {
    let (_, rest) = include_str!("../../README.md").split_once("```toml\n").unwrap();
    let (site, _) = rest.split_once("```").unwrap();
    let (before, rest) = site.split_once("\"tcp:").unwrap();
    let (_, after) = rest.split_once('"').unwrap();
    // Unlike a real device, this one answers only when the busy machine lets it.
    format!("{before}\"tcp:{address}\"\nreply-timeout = \"1s\"{after}")
}

/// A site in which a switch drives a relay and a Modbus input a pump, with both of them on.
struct Plant {
    host: Running,
    rig: Rig,
    device: ModbusDevice,
}

impl Plant {
    fn start(more: impl FnOnce(&Rig) -> String) -> Self {
        let (rig, device) = (Rig::new(), ModbusDevice::listen("127.0.0.1:0").unwrap());
        rig.site_at_defaults(&format!("{PANEL}{}{}", skid(device.address()), more(&rig)));
        rig.set("switch", "0").set("relay", "0").set("lamp", "0");
        let plant = Self { host: rig.run(), rig, device };
        plant.switch(1);
        plant
    }

    #[track_caller]
    fn switch(&self, level: u16) {
        self.rig.set("switch", &level.to_string());
        self.device.set(Table::DiscreteInputs, 0, &[level]);
        self.wait_for_outputs(level);
    }

    #[track_caller]
    fn wait_for_outputs(&self, level: u16) {
        self.rig.wait_for_file("relay", &level.to_string());
        wait_until("the pump to follow", || self.device.get(Table::Coils, 0) == level);
    }

    #[track_caller]
    fn light_lamp(&self) {
        self.rig.dinrail(&["set", "panel.lamp", "on"]).exits(0);
        self.rig.wait_for_file("lamp", "1");
    }

    /// Checks that it still runs and ends safe. Gives the reasons for all that has gone wrong.
    #[track_caller]
    fn end(self) -> Vec<String> {
        self.switch(0);
        self.switch(1);
        let troubles = troubles_until_the_end(self.host);
        assert_eq!([self.rig.get("relay"), self.rig.get("lamp")], ["0", "0"]);
        assert_eq!(self.device.get(Table::Coils, 0), 0);
        troubles
    }
}

/// The reason for each lost scan process, and then for each provider's failure.
#[track_caller]
fn troubles_until_the_end(host: Running) -> Vec<String> {
    let finished = host.terminate().exits(0);
    let mut failures = finished.events("provider");
    failures.retain(|event| event["state"] == "faulted" || event["state"] == "offline");
    finished
        .events("lost")
        .iter()
        .chain(&failures)
        .map(|event| event["reason"].as_str().unwrap().into())
        .collect()
}

#[test]
fn links_follow_through_files_and_modbus() {
    let plant = Plant::start(|_| String::new());
    (0..20).for_each(|round| plant.switch(round % 2));
    assert_eq!(plant.end(), NONE);
}

#[test]
fn a_stop_clears_every_output_and_a_start_brings_back_only_the_links() {
    let plant = Plant::start(|_| String::new());
    plant.light_lamp();
    plant.rig.dinrail(&["stop"]).exits(0);
    plant.wait_for_outputs(0);
    plant.rig.wait_for_file("lamp", "0");
    plant.rig.dinrail(&["start"]).exits(0);
    plant.wait_for_outputs(1);
    assert_eq!(plant.rig.get("lamp"), "0");
    assert_eq!(plant.end(), NONE);
}

#[test]
fn a_reload_adds_a_provider_and_leaves_the_rest_alone() {
    let plant = Plant::start(|_| String::new());
    plant.light_lamp();
    let added = plant.rig.guest_table("added", "healthy", "");
    let link = "[[link]]\nfrom = \"panel.switch\"\nto = \"added.relay\"\n";
    plant.rig.edit_site("[provider.panel]", &format!("{added}{link}[provider.panel]"));
    plant.rig.dinrail(&["reload"]).exits(0);
    plant.rig.wait_for_file("added/relay", "1");
    assert_eq!(plant.rig.get("lamp"), "1");
    assert_eq!(plant.end(), NONE);
}

#[test]
fn a_guest_that_spins_is_stopped_and_made_safe_and_harms_no_other() {
    let settings = "config.lie = true\nquarantine-after = 1\n\
                    [[link]]\nfrom = \"panel.switch\"\nto = \"suspect.relay\"";
    let mut plant = Plant::start(|rig| rig.guest_table("suspect", "spin-in-read-inputs", settings));
    plant.rig.wait_for_file("suspect/relay", "1");
    plant.rig.set("suspect/trigger", "1");
    plant.host.wait_for_state("suspect", "quarantined");
    plant.rig.wait_for_file("suspect/relay", "0");
    assert_eq!(plant.end(), ["over its 5ms budget in read-inputs"]);
}

fn loses_its_scan_process(signal: Signal) -> Vec<String> {
    let mut plant = Plant::start(|_| String::new());
    plant.light_lamp();
    plant.host.forget_events();
    kill_process(plant.host.scan_process(), signal).unwrap();
    plant.host.wait_for_scan_process();
    plant.rig.wait_for_file("lamp", "0");
    plant.end()
}

#[test]
fn a_killed_scan_process_is_replaced_once() {
    // On a busy machine its end can take longer than `stall-after`, and the guardian does not wait.
    let troubles = loses_its_scan_process(Signal::KILL);
    assert!(
        troubles == ["ended with signal: 9 (SIGKILL)"] || troubles == ["stopped scanning"],
        "{troubles:?}"
    );
}

#[test]
fn a_frozen_scan_process_is_replaced_once() {
    assert_eq!(loses_its_scan_process(Signal::STOP), ["stopped scanning"]);
}

#[test]
fn a_scan_thread_that_is_kept_from_the_cpu_is_not_taken_for_stalled() {
    let (rig, device) = (Rig::new(), ModbusDevice::listen("127.0.0.1:0").unwrap());
    // So the scan sleeps as soon as it has had its turn, which must not look like a deadlock.
    device.set_delay(Duration::from_millis(3));
    let mut host = rig.site_at_defaults(&skid(device.address())).run();
    host.wait_for_value("skid.start", false);
    let busy = BusyCpu::start();
    busy.starve(threads(host.scan_process()).find(|(_, name)| name == "scan").unwrap().0);
    for level in [1, 0].repeat(10) {
        device.set(Table::DiscreteInputs, 0, &[level]);
        wait_until("the pump to follow", || device.get(Table::Coils, 0) == level);
    }
    drop(busy);
    assert_eq!(host.terminate().exits(0).events("lost"), [] as [Value; 0]);
}

#[test]
fn the_readme_s_site_runs_simulated() {
    let (rig, device) = (Rig::new(), ModbusDevice::listen("127.0.0.1:0").unwrap());
    rig.write("site.toml", skid(device.address())).dinrail(&["check", "site.toml"]).exits(0);
    let mut host = Running::spawn(rig.command(&["run", "site.toml", "--json", "--simulate"]));
    host.wait_for_scan_process();
    host.wait_for_value("skid.start", false);
    rig.dinrail(&["simulate", "skid.start", "on"]).exits(0);
    host.wait_for_value("skid.pump", true);
    assert_eq!(rig.dinrail(&["status", "--json"]).exits(0).json()["simulated"], true);
    assert_eq!(troubles_until_the_end(host), NONE);
    assert!(device.take_requests().is_empty());
}
