//! Each interruption voids what was asked before it, and what is asked during it.

use std::sync::mpsc;

use dinrail_host::grant::DeviceError;

use super::*;

fn press(plant: &Plant, host: &mut Running) {
    for (text, level) in [("1", true), ("0", false)] {
        host.forget_events();
        plant.rig.set("button", text);
        host.wait_for_value("panel.button", level);
    }
}

fn latched(plant: &Plant) -> String {
    let latch = link("panel.button", "skid.pump") + "mode = \"flip-rising\"\n";
    panel(&plant.rig) + &plant.skid(PUMP, COILS) + &latch
}

#[test]
fn a_latch_forgets_its_press_when_the_device_fails_and_takes_none_while_it_is_away() {
    let plant = Plant::new();
    plant.site(&latched(&plant));
    let mut host = plant.rig.run();
    host.wait_for_value("panel.button", false);
    host.wait_for_value("skid.pump", false);
    for pressed_meanwhile in [false, true] {
        press(&plant, &mut host);
        plant.wait_for_coil(0, 1);
        plant.cut_cable(&mut host);
        plant.device.take_requests();
        if pressed_meanwhile {
            press(&plant, &mut host);
        }
        plant.mend_cable(&mut host);
        plant.assert_nothing_comes_on();
        assert_eq!(plant.level(0), 0);
    }
}

#[test]
fn a_button_that_is_moved_to_a_terminal_that_is_on_is_not_pressed() {
    let plant = Plant::new();
    let site = latched(&plant);
    plant.site(&site);
    let mut host = plant.rig.run();
    host.wait_for_value("panel.button", false);
    host.wait_for_value("skid.pump", false);
    plant.rig.set("other", "1");
    plant.site(&site.replace("path = \"button\"", "path = \"other\""));
    plant.reload();
    host.wait_for_value("panel.button", true);
    plant.assert_nothing_comes_on();
}

#[test]
fn a_write_to_a_provider_that_is_starting_is_void_if_it_then_fails() {
    let plant = Plant::new();
    let (fail, told_to_fail) = mpsc::channel();
    // The first reads wait, and fail. With the sender gone, later ones do neither.
    plant.device.on_request(move |request| match request.written.is_empty() {
        true if told_to_fail.recv().is_ok() => Err(DeviceError::Timeout),
        _ => Ok(request.reply(&vec![0; request.count])),
    });
    plant.site(&plant.skid(PUMP, COILS));
    let mut host = plant.rig.run();
    host.wait_for_state("skid", "starting");
    plant.ask("set skid.pump on");
    // Enough for the link's retries, and for the second request that tells a dead unit.
    (0..8).for_each(|_| fail.send(()).unwrap());
    drop(fail);
    host.wait_for_state("skid", "offline");
    host.wait_for_state("skid", "running");
    plant.assert_nothing_comes_on();
}

#[test]
fn a_force_waits_out_a_failure_and_a_stop_on_show_and_ends_with_its_provider() {
    let plant = Plant::new();
    let site = panel(&plant.rig) + &plant.skid(PUMP, COILS);
    plant.site(&site);
    let mut host = plant.run(&[]);
    plant.ask("force skid.pump on");
    plant.ask("force skid.start off");
    plant.wait_for_coil(0, 1);
    plant.cut_cable(&mut host);
    plant.ask("stop");
    assert_eq!(plant.status()["forces"].as_array().unwrap().len(), 2);
    plant.mend_cable(&mut host);
    plant.wait_for_coil(0, 0);
    plant.ask("start");
    plant.wait_for_coil(0, 1);

    plant.site(&panel(&plant.rig));
    plant.reload();
    plant.device.take_requests();
    plant.site(&site);
    plant.reload();
    plant.assert_nothing_comes_on();
    assert_eq!(plant.status()["forces"], json!([]));
}

#[test]
fn an_output_that_moves_to_another_bit_goes_safe_and_its_neighbour_stays_on() {
    let plant = Plant::new();
    let site = |bit: u8| {
        let point =
            |name, bit| format!("{{ name = '{name}', at = 'h0', bit = {bit}, output = true }}");
        let points = [point("pump", bit), point("fan", 4), point("mixer", bit + 8)].join(", ");
        plant.skid(&points, "write = ['h0'], safe = { h0 = 0 }")
    };
    let register = || plant.device.get(Table::HoldingRegisters, 0);
    plant.site(&site(0));
    let _host = plant.run(&[]);
    for command in ["set skid.pump on", "set skid.fan on", "force skid.mixer on"] {
        plant.ask(command);
    }
    wait_until("all three", || register() == 0x111);
    plant.device.take_requests();

    plant.site(&site(1));
    assert_eq!(plant.reload()["swapped"], json!(["skid"]));
    assert_eq!((register(), &plant.status()["forces"]), (0x10, &json!([])));
    let writes = plant.writes();
    assert!(writes.iter().all(|(_, value)| value & 0x212 == 0x10), "{writes:x?}");
    plant.ask("set skid.pump on");
    wait_until("the new bit", || register() == 0x12);
}

#[test]
fn an_output_that_moves_to_another_device_is_not_switched_on_there() {
    let (plant, other) = (Plant::new(), Plant::new());
    let _host = plant.run_pump(&plant.skid(PUMP, COILS));
    plant.site(&other.skid(PUMP, COILS));
    plant.reload();
    assert_eq!(plant.level(0), 0);
    other.assert_nothing_comes_on();
}

#[test]
fn a_swap_that_adds_an_output_and_changes_a_label_leaves_the_request_standing() {
    let plant = Plant::new();
    let _host = plant.run_pump(&plant.skid(PUMP, COILS));
    plant.device.take_requests();
    let points = r#"{ name = "fan", at = "c1", output = true }, { name = "pump", label = "P1", at = "c0", output = true }"#;
    plant.site(&plant.skid(points, COILS));
    assert_eq!(plant.reload()["swapped"], json!(["skid"]));
    plant.assert_never_off(0);
}

#[test]
fn a_move_that_the_device_refuses_takes_the_whole_grant_through_its_safe_state() {
    let plant = Plant::new();
    let _host = plant.run_pump(&plant.skid(PUMP, COILS));
    plant.device.refuse(Table::Coils, 0..=0);
    plant.site(&plant.skid(&PUMP.replace("c0", "c1"), "write = ['c1'], safe = { c1 = 0 }"));
    assert_contains(&plant.rig.dinrail(&["reload"]).exits(1).stderr, &["may not be safe"]);
    assert_eq!(plant.status()["debts"].as_array().unwrap().len(), 1);
    plant.device.refuse_nothing();
    plant.wait_for_coil(0, 0);
    assert_eq!(plant.level(1), 0);
}

#[test]
fn auto_off_ends_a_write_under_a_force_and_in_the_unit_s_own_off() {
    let plant = Plant::new();
    // Off is 1 for the inverted lamp, which is not its safe value.
    let points = format!("{PUMP}, {{ name = 'lamp', at = 'c1', output = true }}");
    let item = "safe.lamp = false\n[item.'unit:t/both']\nchannel = ['skid.pump', 'skid.lamp']\ninvert = ['skid.lamp']\nauto-off = '2s'\n";
    plant.site(&(plant.skid(&points, COILS) + item));
    let _host = plant.run(&[]);
    plant.ask("force skid.pump on");
    plant.ask("action unit:t/both on");
    plant.wait_for_coil(1, 1);
    plant.ask("unforce skid.pump");
    plant.wait_for_coil(0, 0);
}

#[test]
fn a_link_that_a_reload_removes_does_not_drive_the_output_that_it_moves() {
    let (plant, slow) = (Plant::new(), Plant::slow());
    let far = |granted| slow.pumps("far", granted, &[("fan", "c0")]);
    plant.site(&(plant.skid(PUMP, COILS) + &link("skid.start", "skid.pump") + &far("c0")));
    let _host = plant.run(&[0]);
    slow.wait_for_coil(0, 1);
    plant.site(&(plant.skid(&PUMP.replace("c0", "c1"), COILS) + &far("c0-1")));
    plant.reload();
    assert!(!plant.writes().contains(&(1, 1)));
    assert_eq!(plant.level(0), 0);
}

#[test]
fn a_request_does_not_wait_for_a_file_that_is_gone_while_its_provider_runs() {
    let rig = Rig::new();
    rig.site(&format!(
        r#"[provider.io]
        plugin = "sysfs"
        {RELAXED}
        stale-after = "200ms"
        config.files = [{{ name = "relay", path = "relay", type = "digital", output = true }}]
        grant.files = {{ sysfs = "files", write = ["relay"], safe = "hold" }}"#
    ));
    let mut host = rig.run();
    host.wait_for_quality("io.relay", "fault");
    rig.dinrail(&["set", "io.relay", "on"]).exits(0);
    host.wait_for_event(json!({ "name": "io.relay", "value": true }));
    wait_until("the request to be void", || {
        rig.dinrail(&["get", "io.relay", "--json"]).exits(0).json()["value"] == false
    });
    rig.set("relay", "?").wait_for_file("relay", "0");
}

/// The forces that are left when `example` is simulated with `forced`, and reloaded with one change.
fn forces_after(example: &str, forced: [&str; 2], from: &str, to: &str) -> usize {
    let (rig, site) = (Rig::new(), crate::support::board::with_roomy_budgets(example));
    let site = site.replace("format = 1", "scan.stall-after = '60s'");
    assert!(site.contains(from));
    rig.write("site.toml", &site);
    let mut host = Running::spawn(rig.command(&["run", "site.toml", "--json", "--simulate"]));
    host.wait_for_event(json!({ "event": "provider", "state": "running" }));
    rig.dinrail(&["force", forced[0], forced[1]]).exits(0);
    rig.write("site.toml", site.replace(from, to)).dinrail(&["reload"]).exits(0);
    rig.dinrail(&["status", "--json"]).exits(0).json()["forces"].as_array().unwrap().len()
}

#[test]
fn a_signal_moves_with_its_place_in_the_frame_and_not_with_its_scale() {
    let can = include_str!("../../../examples/can.toml");
    let forced = ["bus.speed", "80"];
    assert_eq!(forces_after(can, forced, "start = 8, length = 8", "start = 4, length = 8"), 0);
    assert_eq!(forces_after(can, forced, "scale = 0.5", "scale = 1.0"), 1);
}

#[test]
fn on_a_plugin_that_needs_real_answers_another_channel_s_entry_moves_nothing() {
    let d16 = include_str!("../../../examples/iono-rp-d16.toml");
    assert_eq!(forces_after(d16, ["io.d5", "on"], "debounce = \"20ms\"", "debounce = \"30ms\""), 1);
    let nexus = include_str!("../../../examples/nexus-io.toml");
    assert_eq!(forces_after(nexus, ["io.pin3", "on"], "\"Level\"", "\"Tank\""), 1);
}
