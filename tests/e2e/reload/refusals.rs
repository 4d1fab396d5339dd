//! A bad upgrade changes nothing, and `reload` says why.

use super::*;
use crate::support::plugins::repository;

#[track_caller]
fn is_refused(plant: &Plant, code: i32, cause: &[&str]) {
    let stderr = plant.rig.dinrail(&["reload"]).exits(code).stderr;
    assert_contains(&stderr, &[&["nothing was reloaded"], cause].concat());
    plant.assert_never_off(0);
}

/// The first version still drives the pump, and a sound upgrade still works.
#[track_caller]
fn carries_on(plant: &Plant, host: &mut Running, upgrade: impl FnOnce()) {
    assert!(!host.events().iter().any(|event| event["value"] == 2.0));
    for level in [0, 1] {
        plant.device.set(Table::DiscreteInputs, 0, &[level]);
        plant.wait_for_coil(0, level);
    }
    upgrade();
    assert_eq!(plant.reload(), only(json!({ "swapped": ["skid"] })));
    host.wait_for_value("skid.version", 2.0);
}

#[test]
fn the_old_version_carries_on_past_a_broken_file_or_site() {
    let plant = Plant::new();
    plant.put_guest("coil-v1");
    plant.site(&plant.coil());
    let mut host = plant.run(&[0]);

    let next = fs::read(guest("coil-v2")).unwrap();
    for (length, cause) in [(next.len() / 2, "cut off"), (0, "not a WebAssembly component")] {
        plant.rig.write("plugins/coil.wasm", &next[..length]);
        is_refused(&plant, 2, &["coil.wasm", cause]);
    }
    fs::remove_file(plant.rig.path("plugins/coil.wasm")).unwrap();
    is_refused(&plant, 2, &["there is no plugin with the id \"coil\""]);
    plant.put_guest("coil-deaf");
    is_refused(&plant, 1, &["the new version failed to start", "wrong firmware"]);

    plant.put_guest("coil-v2");
    let with =
        |line: &str| plant.site(&plant.coil().replacen("budget", &format!("{line}\nbudget"), 1));
    with("config.speed = 1");
    is_refused(&plant, 2, &["site.toml:", "it takes no config"]);
    with("bugdet = 1");
    is_refused(&plant, 2, &["site.toml:", "did you mean \"budget\""]);
    with(&format!("sha256 = \"{}\"", "0".repeat(64)));
    is_refused(&plant, 2, &["does not pin"]);
    carries_on(&plant, &mut host, || with(""));
}

#[test]
fn the_old_version_carries_on_past_a_bad_signature() {
    let plant = Plant::new();
    plant.site(&(plant.rig.vendor("acme") + &plant.coil()));
    plant.rig.vendor("stranger");
    let sign = |vendor| plant.rig.sign("plugins/coil.wasm", vendor);
    plant.put_guest("coil-v1");
    sign("acme");
    let mut host = plant.run(&[0]);

    plant.put_guest("coil-v2");
    is_refused(&plant, 2, &["its signature does not match"]);
    sign("stranger");
    is_refused(&plant, 2, &["a key that is not trusted"]);
    fs::remove_file(plant.rig.path("plugins/coil.wasm.minisig")).unwrap();
    is_refused(&plant, 2, &["it is not signed"]);
    carries_on(&plant, &mut host, || sign("acme"));
}

#[test]
fn a_broken_upgrade_is_not_passed_over_for_the_version_that_it_would_shadow() {
    let plant = Plant::new();
    plant.site(&plant.pumps("skid", "c0", &[("pump", "c0")]));
    let _host = plant.run(&[0]);
    let modbus = fs::read(repository("host/core/bundled/modbus.wasm")).unwrap();

    for name in ["plugins/modbus.wasm", "plugins/modbus-2.1.wasm"] {
        plant.rig.write(name, &modbus[..4000]);
        is_refused(&plant, 1, &[name, "cut off"]);
        fs::remove_file(plant.rig.path(name)).unwrap();
    }
    // Neither another plugin's file nor one that is itself shadowed stands in the way.
    let user_folder = "data/dinrail/plugins/io-providers";
    fs::create_dir_all(plant.rig.path(user_folder)).unwrap();
    plant.rig.write(&format!("{user_folder}/modbus.wasm"), &modbus[..4000]);
    plant.rig.write("plugins/modbus-extra.wasm", &modbus[..4000]);
    plant.rig.write("plugins/modbus.wasm", &modbus);
    assert_eq!(plant.reload(), only(json!({})));
}
