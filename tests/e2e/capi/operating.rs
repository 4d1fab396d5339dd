//! An operator works on a site that a program scans.

use std::fs;

use dinrail_exchange::{Kind, Quality, Status};
use rustix::process::{Signal, kill_process};

use super::kit::QUICK;
use super::plc::Plc;
use crate::modbus_peer::Pymodbus;
use crate::owed_pump::run_up_a_debt;
use crate::support::{ROOMY, Rig, assert_contains, wait_until};

#[test]
fn forces_and_stop_reach_the_program_and_other_outputs_stay_free() {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    let relay = plc.energise(&["open"]);
    let echo = plc.bind("bench.di0", Kind::DigitalInput);
    plc.rig.dinrail(&["set", "bench.do0", "on"]).exits(0);
    plc.sees(echo, 1.0, Quality::Good);
    plc.rig.dinrail(&["force", "bench.di0", "off"]).exits(0);
    plc.sees(echo, 0.0, Quality::Forced);
    plc.rig.dinrail(&["force", "io.relay", "off"]).exits(0);
    plc.sees(relay, 0.0, Quality::Forced);
    plc.rig.dinrail(&["unforce", "--all"]).exits(0);
    plc.sees(relay, 1.0, Quality::Good);

    plc.rig.dinrail(&["stop"]).exits(0);
    plc.until("stop", |info| !info.running);
    plc.rig.wait_for_file("relay", "0");
    // What it works out in stop reaches the host only after the start.
    plc.ok("pause");
    plc.ok("hold 0");
    plc.ok(&format!("set {relay}"));
    plc.rig.dinrail(&["start"]).exits(0);
    plc.ok("write");
    plc.ok("run");
    plc.until("run", |info| info.running);
    plc.pass_scans();
    assert_eq!(plc.rig.get("relay"), "0");

    // Nor does it see a stop and a start between its read and its write.
    for command in ["pause", "read", &format!("set {relay}")] {
        plc.ok(command);
    }
    plc.rig.dinrail(&["stop"]).exits(0);
    plc.rig.dinrail(&["start"]).exits(0);
    plc.ok("write");
    plc.ok("run");
    plc.pass_scans();
    assert_eq!(plc.rig.get("relay"), "0");

    plc.ok(&format!("hold {relay}"));
    plc.rig.wait_for_file("relay", "1");
    plc.close();
}

#[test]
fn handles_follow_their_channels_through_reloads() {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    let relay = plc.energise(&["open"]);
    let switch = plc.bind("io.switch", Kind::DigitalInput);
    let reload = |plc: &Plc, from: &str, to: &str, code| {
        plc.rig.edit_site(from, to).dinrail(&["reload"]).exits(code)
    };
    let (linked, stolen) = ("to = \"io.lamp\"", "to = \"io.relay\"");
    assert_contains(&reload(&plc, linked, stolen, 2).stderr, &["a writer, the program"]);
    plc.rig.edit_site(stolen, linked);

    // A channel before them moves both within their provider.
    let first = "config.files = [\n{ name = 'level', path = 'switch' }, { name = 'door', path = 'switch', type = 'digital' },";
    reload(&plc, "config.files = [", first, 0);
    let level = plc.bind("io.level", Kind::AnalogInput);
    plc.rig.set("switch", "7");
    plc.sees(level, 7.0, Quality::Good);
    plc.sees(switch, 1.0, Quality::Good);
    plc.sees(relay, 1.0, Quality::Good);

    // It becomes another kind of channel, and then what it was. Its value does not return with it.
    plc.ok("hold 0");
    plc.pass_scans();
    let (digital, analog) = ("\"relay\", type = \"digital\"", "\"relay\", type = \"analog\"");
    reload(&plc, digital, analog, 0);
    plc.sees(relay, 1.0, Quality::Stale);
    plc.rig.wait_for_file("relay", "0");
    reload(&plc, analog, digital, 0);
    plc.sees(relay, 0.0, Quality::Good);

    // It is away when the scan process is replaced.
    reload(&plc, digital, analog, 0);
    kill_process(plc.scan_process(), Signal::KILL).unwrap();
    plc.until("the restart", |info| info.lapses == 1.0);
    plc.sees(switch, 1.0, Quality::Good);
    plc.sees(relay, 0.0, Quality::Stale);
    reload(&plc, analog, digital, 0);
    plc.ok(&format!("hold {relay}"));
    plc.rig.wait_for_file("relay", "1");
    plc.close();
}

#[test]
fn a_channel_can_be_bound_before_its_provider_has_declared_it() {
    let rig = Rig::with_library(QUICK);
    fs::create_dir(rig.path("bus")).unwrap();
    let late = format!(
        "[provider.late]\nplugin = 'one-wire'\n{ROOMY}restart-delay = '5ms'
        grant.w1 = {{ sysfs = 'bus', read = ['*/w1_slave'] }}\n[provider.io]"
    );
    rig.edit_site("[provider.io]", &late);
    let mut plc = Plc::new(rig);
    plc.energise(&["open"]);
    let [tank, misspelt] =
        ["late.28-000005e2fdc3", "late.tank"].map(|name| plc.bind(name, Kind::AnalogInput));
    plc.sees(tank, 0.0, Quality::Stale);

    let bytes = "72 01 4b 46 7f ff 0e 10 57";
    fs::create_dir(plc.rig.path("sensor")).unwrap();
    plc.rig.write("sensor/w1_slave", format!("{bytes} : crc=57 YES\n{bytes} t=23125\n"));
    fs::rename(plc.rig.path("sensor"), plc.rig.path("bus/28-000005e2fdc3")).unwrap();
    plc.sees(tank, 23.125, Quality::Good);
    plc.sees(misspelt, 0.0, Quality::Stale);
    plc.fails("bind 2 late.other", Status::NotFound, &["late.other"]);
    plc.close();
}

#[test]
fn a_simulated_site_touches_no_real_device() {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    plc.rig.set("relay", "untouched");
    plc.ok("simulate");
    plc.ok("open");
    let relay = plc.bind("io.relay", Kind::DigitalOutput);
    let switch = plc.bind("io.switch", Kind::DigitalInput);
    plc.ok(&format!("hold {relay}"));
    plc.ok("run");
    plc.sees(switch, 0.0, Quality::Good);
    plc.rig.dinrail(&["simulate", "io.switch", "on"]).exits(0);
    plc.sees(switch, 1.0, Quality::Good);
    wait_until("the simulated relay", || {
        let points = plc.rig.dinrail(&["simulate", "--json"]).exits(0).json();
        points
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["name"] == "io.files.relay" && it["value"] == "1")
    });
    plc.ok("close");
    assert_eq!(plc.rig.get("relay"), "untouched");
}

#[test]
fn the_program_can_count_the_debts_of_a_provider_that_is_gone() {
    let (mut plc, mut device) = (Plc::new(Rig::with_library(QUICK)), Pymodbus::start("tcp"));
    plc.energise(&["open"]);
    assert_eq!(plc.ok("debts"), [0.0]);
    run_up_a_debt(&plc.rig, &mut device);
    assert_eq!(plc.ok("debts"), [1.0]);
    device.tell("start");
    wait_until("the debt to be paid", || plc.ok("debts") == [0.0]);
    plc.close();
}
