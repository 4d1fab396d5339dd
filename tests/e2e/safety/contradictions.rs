//! `check` finds safe values that disagree, and faults that would switch something on.

use super::*;

/// The outputs that `check` finds contradicted in a provider `io` with this table.
#[track_caller]
fn contradicted(table: &str) -> Vec<String> {
    let rig = Rig::new();
    let checked =
        rig.site(&format!("[provider.io]\n{table}")).dinrail(&["check", "site.toml", "--json"]);
    let errors = checked.json()["errors"].as_array().cloned().unwrap_or_default();
    checked.exits(if errors.is_empty() { 0 } else { 2 });
    let output = |error: &Value| {
        let cause = error["cause"].as_str().unwrap();
        cause.strip_prefix("the safe value of io.").expect(cause).split(' ').next().unwrap().into()
    };
    errors.iter().map(output).collect()
}

#[test]
fn on_modbus_each_coil_bit_and_number_is_compared_as_the_plugin_writes_it() {
    let with = |channels: &str, registers: &str| {
        contradicted(&format!(
            r#"plugin = "modbus"
            safe = {{ {channels} }}
            config.points = [
              {{ name = "vent", at = "c0", output = true }},
              {{ name = "pump", at = "h0", bit = 0, output = true }},
              {{ name = "fan", at = "h0", bit = 1, output = true }},
              {{ name = "water", at = "h1", output = true, scale = 0.1 }},
            ]
            grant.link = {{ modbus = "tcp:127.0.0.1:1", write = ["c0", "h0-1"], safe = {{ {registers} }} }}"#
        ))
    };
    let zeros = "c0 = 0, h0 = 0, h1 = 0";
    assert_eq!(with("", zeros), [""; 0]);
    assert_eq!(with("vent = true", zeros), ["vent"]);
    assert_eq!(with("vent = 'hold'", zeros), ["vent"]);
    assert_eq!(with("", "c0 = 0, h0 = 2, h1 = 450"), ["fan", "water"]);
    // Bit 15 is no output's, and the provider leaves it as it finds it.
    assert_eq!(with("fan = true, water = 45", "c0 = 0, h0 = 0x8002, h1 = 450"), [""; 0]);
    assert_eq!(with("vent = true", "c0 = 'hold', h0 = 0, h1 = 0"), [""; 0]);
}

#[test]
fn so_are_lines_files_and_frames() {
    let gpio = |level| {
        format!(
            "plugin = 'gpio'\nconfig.lines = [{{ name = 'relay', offset = 4, output = true, active-low = true }}]\n\
             grant.pins = {{ gpio = 'chip', outputs = [4], safe = {{ 4 = {level} }} }}"
        )
    };
    let sysfs = |text| {
        format!(
            "plugin = 'sysfs'\nconfig.files = [{{ name = 'relay', path = 'relay', type = 'digital', output = true }}]\n\
             grant.files = {{ sysfs = 'files', write = ['relay'], safe = {{ relay = '{text}' }} }}"
        )
    };
    let can = |byte| {
        format!(
            "plugin = 'can'\nconfig.frames = [{{ id = 1, output = true, signals = [{{ name = 'relay', start = 0, length = 1 }}] }}]\n\
             grant.bus = {{ can = 'can0', send = [1], safe = [{{ id = 1, data = [{byte}] }}] }}"
        )
    };
    for (sound, wrong) in [(gpio(1), gpio(0)), (sysfs(0), sysfs(1)), (can(0), can(1))] {
        assert_eq!(contradicted(&sound), [""; 0], "{sound}");
        assert_eq!(contradicted(&wrong), ["relay"], "{wrong}");
    }
}

#[test]
fn so_are_a_duty_a_wide_signal_and_a_module_that_is_set_up_first() {
    let pwm = "plugin = 'gpio'\nsafe.fan = 50\ngrant.pins = { gpio = 'chip', outputs = [4] }\n\
               config.lines = [{ name = 'fan', offset = 4, output = true, pwm = 100 }]";
    let wide = "plugin = 'can'\ngrant.bus = { can = 'can0', send = [1], safe = [{ id = 1, data = [0, 128] }] }\n\
                config.frames = [{ id = 1, output = true, signals = [{ name = 'fan', start = 0, length = 16 }] }]";
    assert_eq!([contradicted(pwm), contradicted(wide)], [["fan"]; 2]);
    let d16 =
        include_str!("../../../examples/iono-rp-d16.toml").split_once("[provider.io]\n").unwrap().1;
    assert_eq!(contradicted(&format!("safe.d5 = true\n{d16}")), ["d5"]);
}

#[test]
fn run_takes_such_a_file_and_shows_the_output_as_not_safe() {
    let plant = Plant::new();
    plant.site(&(plant.skid(PUMP, COILS) + "safe.pump = true\n"));
    let host = plant.run(&[]);
    let why = "the safe value of skid.pump is on";
    assert_contains(&plant.ask("status"), &["NOT BE SAFE", why]);
    assert_contains(&plant.ask("get skid.pump"), &["NOT SAFE", why]);
    assert_contains(&host.terminate().exits(0).stderr, &[why]);
}

#[test]
fn check_warns_of_each_link_that_a_virtual_provider_s_zeros_would_switch_on() {
    let rig = Rig::new();
    let modes = ["follow", "invert", "flip-rising", "flip-falling", "flip-both"];
    let links = modes.iter().enumerate().map(|(index, mode)| {
        link("from.di0", &format!("to.do{index}")) + &format!("mode = '{mode}'\n")
    });
    let providers = "[provider.from]\nplugin = 'virtual'\non-fault = 'virtual'\n\
                     [provider.to]\nplugin = 'virtual'\nconfig.digital-outputs = 5\n";
    rig.site(&(providers.to_owned() + &links.collect::<String>()));
    let warned = rig.dinrail(&["check", "site.toml"]).exits(0).stderr;
    let switched = (0..5).filter(|index| warned.contains(&format!("can switch to.do{index} on")));
    assert_eq!(Vec::from_iter(switched), [1, 3, 4], "{warned}");
}
