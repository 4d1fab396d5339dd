//! The program or its host stalls or dies, with an output on.

use std::fs;
use std::time::Duration;

use dinrail_exchange::{Kind, Quality, Status};
use dinrail_host::grant::modbus::Table;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::kit::QUICK;
use super::plc::{Plc, has_ended, status_of};
use crate::support::{ROOMY, Rig, assert_contains, wait_until};

#[test]
fn a_stalled_program_s_outputs_go_safe_and_stay_so_while_the_site_runs_on() {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    let relay = plc.energise(&["scan-timeout 300", "open"]);
    plc.ok("pause");
    plc.rig.wait_for_file("relay", "0");
    wait_until("a warning", || plc.log().contains("completed no scan for 300ms"));
    plc.pass_scans();

    // It stalls between its read and its write.
    wait_until("an answer", || plc.ask("read").0 == 0);
    plc.ok(&format!("set {relay}"));
    std::thread::sleep(Duration::from_millis(300));
    plc.fails("write", Status::Late, &["scan timeout"]);

    plc.ok("hold 0");
    plc.ok("run");
    plc.until("it to learn of the lapses", |info| info.lapses >= 2.0);
    plc.pass_scans();
    assert_eq!(plc.rig.get("relay"), "0");
    plc.ok(&format!("hold {relay}"));
    plc.rig.wait_for_file("relay", "1");
    plc.close();
}

#[test]
fn a_frozen_program_is_judged_by_stall_after_and_starves_neither_guardian_nor_watchdog() {
    let rig = Rig::with_library("stall-after = '2s'");
    rig.set("watchdog", "").edit_site("link =", "watchdog.device = 'files/watchdog'\nlink =");
    let mut plc = Plc::new(rig);
    plc.energise(&["open"]);
    let scan_process = plc.scan_process();
    kill_process(plc.pid(), Signal::STOP).unwrap();
    plc.rig.wait_for_file("relay", "0");
    let fed = plc.rig.get("watchdog").len();
    wait_until("the watchdog to be fed", || plc.rig.get("watchdog").len() >= fed + 3);
    assert_eq!(plc.scan_process(), scan_process);

    kill_process(plc.pid(), Signal::CONT).unwrap();
    plc.close();
    assert!(plc.rig.get("watchdog").ends_with('V'));
}

/// The scan timeout is an hour, so it is the death that is noticed.
fn the_host_ends_safely_after(prepare: &[&str], death: impl FnOnce(Pid)) {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    plc.energise(&["open"]);
    prepare.iter().for_each(|command| drop(plc.ok(command)));
    plc.pass_scans();
    assert_eq!(plc.rig.get("relay"), "1");

    let host = [plc.guardian(), plc.scan_process()];
    death(plc.pid());
    wait_until("the host to end", || host.into_iter().all(has_ended));
    assert_eq!([plc.rig.get("relay"), plc.rig.get("lamp")], ["0", "0"]);
    assert_contains(&plc.log(), &["the program has ended with its site open"]);
}

#[test]
fn a_program_is_killed_with_its_process_group() {
    the_host_ends_safely_after(&[], |pid| kill_process_group(pid, Signal::KILL).unwrap());
}

#[test]
fn a_program_gets_ctrl_c() {
    the_host_ends_safely_after(&[], |pid| kill_process_group(pid, Signal::INT).unwrap());
}

#[test]
fn a_program_is_killed_and_a_child_that_it_forked_lives_on() {
    the_host_ends_safely_after(&["fork"], |pid| kill_process(pid, Signal::KILL).unwrap());
}

#[test]
fn a_site_outlives_the_thread_that_opened_it_and_closes_past_a_forked_child() {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    plc.energise(&["open-in-a-thread"]);
    plc.ok("fork");
    plc.pass_scans();
    plc.close();
    assert!(!plc.log().contains("the program has ended"), "{}", plc.log());
}

#[test]
fn while_the_host_is_frozen_calls_return_and_inputs_are_stale() {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    plc.energise(&["open"]);
    let switch = plc.bind("io.switch", Kind::DigitalInput);
    plc.sees(switch, 1.0, Quality::Good);

    let host = plc.guardian();
    kill_process_group(host, Signal::STOP).unwrap();
    plc.until_reads_give(Status::Late);
    wait_until("its age to grow", || plc.sees(switch, 1.0, Quality::Stale) > 200_000.0);
    // Far more than any pipe or socket would hold.
    plc.ok("pause");
    for _ in 0..500 {
        plc.ok("write");
    }
    plc.fails("read", Status::Late, &["read deadline"]);

    kill_process_group(host, Signal::CONT).unwrap();
    plc.ok("run");
    plc.sees(switch, 1.0, Quality::Good);
    plc.close();
}

#[test]
fn handles_and_claims_outlast_the_scan_process_and_values_do_not() {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    let relay = plc.energise(&["open"]);
    let switch = plc.bind("io.switch", Kind::DigitalInput);
    plc.ok("hold 0");
    plc.pass_scans();
    assert_eq!(plc.rig.get("relay"), "1");

    kill_process(plc.scan_process(), Signal::KILL).unwrap();
    let echo = plc.bind("bench.di0", Kind::DigitalInput);
    plc.until("it to learn of the lapse", |info| info.lapses == 1.0);
    plc.sees(switch, 1.0, Quality::Good);
    plc.sees(echo, 0.0, Quality::Good);
    plc.pass_scans();
    assert_eq!(plc.rig.get("relay"), "0");
    assert_contains(&plc.rig.dinrail(&["set", "io.relay", "on"]).exits(1).stderr, &["the program"]);

    plc.ok(&format!("hold {relay}"));
    plc.rig.wait_for_file("relay", "1");
    plc.close();
}

#[test]
fn without_its_guardian_the_site_goes_safe_and_the_program_is_told() {
    let mut plc = Plc::new(Rig::with_library(QUICK));
    plc.energise(&["open"]);
    let switch = plc.bind("io.switch", Kind::DigitalInput);
    plc.sees(switch, 1.0, Quality::Good);
    let guardian = plc.guardian();
    kill_process(guardian, Signal::KILL).unwrap();
    plc.until_reads_give(Status::Ended);
    plc.sees(switch, 1.0, Quality::Stale);
    assert_eq!(plc.rig.get("relay"), "0");

    plc.fails("write", Status::Ended, &["the host has ended"]);
    plc.fails("bind 1 bench.di0", Status::Ended, &["the host has ended"]);
    plc.fails("close", Status::Failed, &["dinrail safe"]);
    assert_eq!(status_of(guardian, "State"), None);
    plc.energise(&["open"]);
    plc.close();
}

#[test]
fn close_says_so_if_an_output_could_not_be_made_safe() {
    let device = dinrail_sim::ModbusDevice::listen("127.0.0.1:0").unwrap();
    let rig = Rig::with_library(QUICK);
    let skid = format!(
        "[provider.skid]\nplugin = 'modbus'\n{ROOMY}config.points = [{{ name = 'pump', at = 'c0', output = true }}]
        grant.link = {{ modbus = 'tcp:{}', write = ['c0'], safe = {{ c0 = 0 }} }}\n[provider.io]",
        device.address()
    );
    rig.edit_site("[provider.io]", &skid);
    let mut plc = Plc::new(rig);
    plc.ok("open");
    let pump = plc.bind("skid.pump", Kind::DigitalOutput);
    plc.ok(&format!("hold {pump}"));
    plc.ok("run");
    wait_until("the pump", || device.get(Table::Coils, 0) == 1);
    device.health().unplug();
    plc.fails("close", Status::Failed, &["skid", "may not be safe"]);
}

#[test]
fn the_library_leaves_the_program_s_process_alone_and_the_host_inherits_nothing() {
    let mut plc = Plc::new_with(Rig::with_library(QUICK), |command| {
        command.env("NOTIFY_SOCKET", "files/notify");
    });
    plc.ok("awkward");
    let traits = |pid| ["Threads", "SigCgt", "SigIgn"].map(|field| status_of(pid, field).unwrap());
    let before = traits(plc.pid());
    plc.energise(&["open"]);
    assert_eq!(traits(plc.pid()), before);

    let inherits = |pid: Pid| {
        let folder = format!("/proc/{}", pid.as_raw_pid());
        let descriptors = fs::read_dir(format!("{folder}/fd")).unwrap().flatten();
        let environment = fs::read(format!("{folder}/environ")).unwrap();
        [
            descriptors.flat_map(|it| fs::read_link(it.path())).any(|it| it.ends_with("private")),
            String::from_utf8_lossy(&environment).contains("NOTIFY_SOCKET"),
        ]
    };
    assert_eq!(inherits(plc.pid()), [true; 2]);
    assert_eq!([plc.guardian(), plc.scan_process()].map(inherits), [[false; 2]; 2]);

    // The guardian can take signals and reap, though the program does neither.
    kill_process(plc.scan_process(), Signal::KILL).unwrap();
    wait_until("its report", || plc.log().contains("SIGKILL"));
    kill_process(plc.guardian(), Signal::TERM).unwrap();
    plc.until_reads_give(Status::Ended);
    plc.ok("close");
    assert_eq!(plc.rig.get("relay"), "0");
}
