//! An output whose safe value is "hold" is written only while something asks for it.

use super::*;

/// `water` and the 32-bit `total` hold, between two outputs that do not. So does one bit of `h9`.
fn heat_pump(plant: &Plant) -> String {
    let points = r#"
        { name = "fan", at = "h4", output = true },
        { name = "water", at = "h5", output = true, scale = 0.1, min = 0, max = 60 },
        { name = "total", at = "h6", type = "u32", output = true, max = 1000 },
        { name = "valve", at = "h8", output = true },
        { name = "eco", at = "h9", bit = 0, output = true },
        { name = "boost", at = "h9", bit = 1, output = true }"#;
    plant.device.set(Table::HoldingRegisters, 4, &[7, 450, 1, 2, 7, 0b11]);
    plant.skid(
        points,
        r#"write = ["h4-9"], safe = { h4 = 0, "h5-7" = "hold", h8 = 0, h9 = "hold" }"#,
    ) + "safe = { water = 'hold', total = 'hold', eco = 'hold' }\n"
}

fn registers(plant: &Plant) -> Vec<u16> {
    (4..=9).map(|address| plant.device.get(Table::HoldingRegisters, address)).collect()
}

#[test]
fn nothing_that_the_host_does_writes_it_while_its_neighbours_are_written() {
    let plant = Plant::new();
    let site = heat_pump(&plant);
    plant.site(&site);
    assert_eq!(plant.rig.dinrail(&["check", "site.toml"]).exits(0).stderr, "");
    let mut host = plant.rig.run();
    host.wait_for_state("skid", "running");
    for command in ["stop", "start", "set skid.fan 3", "set skid.valve 4", "set skid.boost on"] {
        plant.ask(command);
    }
    wait_until("the others", || registers(&plant) == [3, 450, 1, 2, 4, 0b11]);
    let water: Value = serde_json::from_str(&plant.ask("get skid.water --json")).unwrap();
    assert_eq!((&water["value"], &water["quality"]), (&Value::Null, &json!("stale")));

    plant.site(&site.replace("\"fan\",", "\"fan\", label = \"Fan\","));
    plant.reload();
    plant.ask("restart skid");
    wait_until("the safe state", || registers(&plant)[0] == 0);
    replace_scan_process(&mut host);
    host.wait_for_state("skid", "running");
    let writes = plant.writes();
    assert!(writes.iter().all(|(address, _)| !(5..=7).contains(address)), "{writes:?}");
    host.terminate().exits(0);
    assert_eq!(registers(&plant), [0, 450, 1, 2, 0, 0b01]);
}

#[test]
fn the_first_value_reaches_the_device_even_if_it_is_zero_and_then_stays_through_a_stop() {
    let plant = Plant::new();
    plant.site(&(heat_pump(&plant) + "config.refresh = '0s'\n"));
    let _host = plant.run(&[]);
    plant.writes();
    plant.ask("set skid.water 0");
    plant.ask("set skid.eco off");
    wait_until("both", || registers(&plant) == [0, 0, 1, 2, 0, 0]);

    plant.ask("set skid.water 38.5");
    wait_until("the set point", || registers(&plant)[1] == 385);
    plant.ask("stop");
    plant.writes();
    assert_eq!(registers(&plant)[1], 385);
}

#[test]
fn it_does_not_come_back_on_when_its_device_has_lost_power() {
    let plant = Plant::new();
    let site = plant.skid(PUMP, "write = ['c0'], safe = 'hold'") + "safe.pump = 'hold'\n";
    let mut host = plant.run_pump(&site);
    plant.cut_cable(&mut host);
    plant.device.set(Table::Coils, 0, &[0]);
    plant.device.take_requests();
    plant.mend_cable(&mut host);
    assert_eq!(plant.writes(), []);
    assert_contains(&plant.ask("get skid.pump"), &["stale"]);
}

#[test]
fn a_file_that_holds_is_left_alone_beside_one_that_does_not() {
    let rig = Rig::new();
    rig.set("level", "450").set("relay", "1").site(&format!(
        r#"[provider.io]
        plugin = "sysfs"
        {RELAXED}
        safe.level = "hold"
        config.files = [{{ name = "level", path = "level", output = true }}, {{ name = "relay", path = "relay", type = "digital", output = true }}]
        grant.files = {{ sysfs = "files", write = ["*"], safe = {{ level = "hold", relay = "0" }} }}"#
    ));
    let mut host = rig.run();
    host.wait_for_state("io", "running");
    rig.dinrail(&["set", "io.relay", "on"]).exits(0);
    host.wait_for_value("io.relay", true);
    rig.wait_for_file("relay", "1");
    assert_eq!(rig.get("level"), "450");
    rig.dinrail(&["set", "io.level", "0"]).exits(0);
    rig.wait_for_file("level", "0");
}

#[test]
fn check_warns_of_one_that_shares_a_frame_with_another_output() {
    let site = include_str!("../../../examples/can.toml")
        .replace("plugin = \"can\"", "plugin = \"can\"\nsafe.speed = \"hold\"")
        .replace("data = [0, 0]", "data = \"hold\"");
    let checked = Rig::new().write("site.toml", site).dinrail(&["check", "site.toml"]).exits(0);
    assert_contains(&checked.stderr, &["bus.speed holds, but the host cannot tell its writes"]);
}
