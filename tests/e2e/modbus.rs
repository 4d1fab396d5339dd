//! The binary and the bundled `modbus` provider against pymodbus.

use serde_json::json;

use crate::modbus_peer::Pymodbus;
use crate::support::{Rig, Running, assert_contains};

/// Longer than a busy machine keeps a healthy device waiting.
const PATIENT: &str = "3s";

/// A provider whose input `start` drives its coil `pump`, and whose `flow` drives `setpoint`.
fn skid(name: &str, device: &Pymodbus, unit: u8, reply_timeout: &str) -> String {
    let address = &device.address;
    format!(
        r#"
        [provider.{name}]
        plugin = "modbus"
        budget = "200ms"
        timeout = "30s"
        config.points = [
          {{ name = "start", at = "d0" }},
          {{ name = "pump", at = "c0", output = true }},
          {{ name = "flow", at = "i0", type = "f32", order = "cdab" }},
          {{ name = "setpoint", at = "h4", type = "i32", scale = 0.5, output = true }},
        ]

        [provider.{name}.grant.link]
        modbus = "{address}"
        unit = {unit}
        reply-timeout = "{reply_timeout}"
        read = ["d0", "i0-1"]
        write = ["c0-1", "h4-5"]
        safe = {{ c0 = 0, c1 = 1, "h4-5" = 0 }}

        [[link]]
        from = "{name}.start"
        to = "{name}.pump"

        [[link]]
        from = "{name}.flow"
        to = "{name}.setpoint"
        "#
    )
}

/// Switches a unit's input, and waits for its coil to follow.
#[track_caller]
fn switch(device: &mut Pymodbus, unit: u8, level: u16) {
    device.tell(&format!("set {unit} d0 {level}"));
    device.wait_for(unit, "c0", level);
}

fn went_offline(host: &mut Running, provider: &str) -> bool {
    host.events().iter().any(|event| event["name"] == provider && event["state"] == "offline")
}

fn drives_a_device_through_its_life(scheme: &str) {
    let (rig, mut device) = (Rig::new(), Pymodbus::start(scheme));
    let mut host = rig.site(&skid("skid", &device, 1, PATIENT)).run();
    for level in [1, 0, 1] {
        switch(&mut device, 1, level);
    }
    device.tell("float 1 i0 -1234.5");
    host.wait_for_value("skid.flow", -1234.5);
    device.wait_for(1, "h5", -2469_i16 as u16);
    assert_eq!(device.get(1, "h4"), 0xffff);

    host.forget_events();
    device.tell("stop");
    host.wait_for_state("skid", "offline");
    host.wait_for_quality("skid.flow", "stale");
    device.tell("start");
    device.tell("float 1 i0 7.25");
    host.wait_for_value("skid.flow", 7.25);
    switch(&mut device, 1, 1);

    // The provider knows nothing of c1, so only the host can set it again.
    device.tell("set 1 c1 0");
    host.terminate().exits(0);
    assert_eq!(["c0", "c1", "h5"].map(|address| device.get(1, address)), [0, 1, 0]);

    device.tell("set 1 c0 1 0");
    rig.dinrail(&["safe", "site.toml"]).exits(0);
    assert_eq!(["c0", "c1"].map(|address| device.get(1, address)), [0, 1]);
}

#[test]
fn over_tcp() {
    drives_a_device_through_its_life("tcp");
}

#[test]
fn over_rtu() {
    drives_a_device_through_its_life("rtu");
}

#[test]
fn over_udp() {
    drives_a_device_through_its_life("udp");
}

#[test]
fn over_ascii() {
    drives_a_device_through_its_life("ascii");
}

#[test]
fn over_rtu_over_tcp() {
    drives_a_device_through_its_life("rtu-over-tcp");
}

#[test]
fn the_guardian_takes_over_the_serial_port_of_a_killed_scan() {
    let (rig, mut device) = (Rig::new(), Pymodbus::start("rtu"));
    let mut host = rig.site(&skid("skid", &device, 1, PATIENT)).run();
    switch(&mut device, 1, 1);

    host.forget_events();
    rustix::process::kill_process(host.scan_process(), rustix::process::Signal::KILL).unwrap();
    host.wait_for_event(json!({ "event": "safe", "provider": "skid", "done": true }));
    host.wait_for_scan_process();
    for level in [0, 1] {
        switch(&mut device, 1, level);
    }
}

#[test]
fn a_refused_block_faults_only_its_own_channels() {
    let (rig, mut device) = (Rig::new(), Pymodbus::start("tcp"));
    device.tell("set 1 h0 11");
    device.tell("set 1 h15 22");
    // The device's registers end at h15, and the grant leaves out h1.
    let site = r#"
        [provider.meter]
        plugin = "modbus"
        budget = "200ms"
        timeout = "30s"
        config.points = [
          { name = "first", at = "h0" },
          { name = "ungranted", at = "h1" },
          { name = "last", at = "h15" },
          { name = "absent", at = "h20" },
        ]
        config.max-gap = 8
        grant.link = { modbus = "ADDRESS", read = ["h0", "h2-99"], reply-timeout = "10s" }
    "#;
    let mut host = rig.site(&site.replace("ADDRESS", &device.address)).run();
    host.wait_for_value("meter.first", 11.0);
    host.wait_for_value("meter.last", 22.0);
    host.wait_for_quality("meter.absent", "fault");
    host.wait_for_quality("meter.ungranted", "fault");
    device.tell("set 1 h15 33");
    host.wait_for_value("meter.last", 33.0);

    assert!(!went_offline(&mut host, "meter"));
    let log = host.terminate().exits(0).stderr;
    assert_contains(&log, &["add \"h1\" to provider.meter.grant.link.read"]);
}

#[test]
fn two_providers_share_a_bus_on_which_one_unit_is_dead() {
    let (rig, mut device) = (Rig::new(), Pymodbus::start("rtu"));
    device.tell("mute 2");
    let site = skid("alive", &device, 1, PATIENT) + &skid("dead", &device, 2, "200ms");
    let mut host = rig.site(&site).run();
    host.wait_for_state("dead", "offline");
    for level in [1, 0, 1, 0, 1] {
        switch(&mut device, 1, level);
    }

    device.tell("unmute 2");
    switch(&mut device, 2, 1);
    switch(&mut device, 1, 0);
    assert!(!went_offline(&mut host, "alive"));
}
