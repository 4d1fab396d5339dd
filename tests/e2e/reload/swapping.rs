//! A new version takes over with the outputs undisturbed.

use super::*;
use crate::support::plugins::{repository, variant};

/// The threads and descriptors of the guardian and of the scan process.
fn resources(host: &Running) -> Vec<usize> {
    let count = |pid: i32, what| fs::read_dir(format!("/proc/{pid}/{what}")).unwrap().count();
    let pids = [host.guardian(), host.scan_process()].map(|pid| pid.as_raw_nonzero().get());
    pids.iter().flat_map(|&pid| [count(pid, "task"), count(pid, "fd")]).collect()
}

/// Puts the two `files` at `path` in turn. The first is running now.
fn swap_100_times(plant: &Plant, host: &Running, path: &str, files: [Vec<u8>; 2]) {
    let mut early = Vec::new();
    for swap in 1..=100 {
        plant.rig.write(path, &files[swap % 2]);
        assert_eq!(plant.reload(), only(json!({ "swapped": ["skid"] })));
        // Each version shows that it drives the pump before the next one comes.
        wait_until("a write", || plant.assert_never_off(0).contains(&(0, 1)));
        if swap == 2 {
            early = resources(host);
        }
    }
    wait_until(&format!("threads and descriptors to return to {early:?}"), || {
        resources(host).iter().zip(&early).all(|(now, early)| now <= early)
    });
}

#[test]
fn a_hundred_swaps_of_the_modbus_provider_never_turn_its_output_off() {
    let plant = Plant::new();
    let modbus = fs::read(repository("host/core/bundled/modbus.wasm")).unwrap();
    plant.rig.write("plugins/modbus.wasm", &modbus);
    plant.site(&plant.pumps("skid", "c0", &[("pump", "c0")]));
    let host = plant.run(&[0]);
    swap_100_times(&plant, &host, "plugins/modbus.wasm", [modbus.clone(), variant(&modbus, 1)]);

    host.terminate().exits(0);
    assert_eq!(plant.level(0), 0);
}

#[test]
fn nor_do_a_hundred_of_a_plugin_that_clears_its_output_as_it_starts_and_ends() {
    let plant = Plant::new();
    plant.put_guest("coil-v1");
    plant.site(&plant.coil());
    let mut host = plant.run(&[0]);
    let files = ["coil-v1", "coil-v2"].map(|name| fs::read(guest(name)).unwrap());
    swap_100_times(&plant, &host, "plugins/coil.wasm", files);

    let count = |host: &mut Running, key: &str, value: Value| {
        host.events().iter().filter(|event| event[key] == value).count()
    };
    wait_until("the last shutdown", || count(&mut host, "message", "shutdown".into()) == 100);
    assert_eq!(count(&mut host, "message", "safe-state".into()), 1, "only the first start has one");
    assert_eq!(count(&mut host, "value", 2.0.into()), 50);
    assert_eq!(count(&mut host, "quality", "stale".into()), 0);
    assert_eq!(count(&mut host, "event", "denied".into()), 0);
}

#[test]
fn the_shutdown_of_a_replaced_version_does_not_reach_the_device() {
    let plant = Plant::new();
    plant.put_guest("coil-v1");
    plant.site(&plant.coil());
    let mut host = plant.run(&[0]);
    plant.put_guest("coil-v2");
    plant.reload();
    host.wait_for_event(json!({ "message": "shutdown" }));
    plant.assert_never_off(0);
    assert_eq!(plant.level(9), 0, "the old version put the device to sleep");

    host.terminate().exits(0);
    assert_eq!(plant.level(9), 1);
}

#[test]
fn a_renamed_input_keeps_its_link_s_output_on_while_a_slow_neighbour_is_swapped() {
    let (plant, slow) = (Plant::new(), Plant::slow());
    let site = |granted| {
        plant.pumps("skid", "c0", &[("pump", "c0")]) + &slow.pumps("far", granted, &[("fan", "c0")])
    };
    plant.site(&site("c0-1"));
    let mut host = plant.run(&[0]);
    slow.wait_for_coil(0, 1);

    plant.site(&site("c0").replace("start", "go"));
    assert_eq!(plant.reload(), only(json!({ "swapped": ["skid", "far"] })));
    host.wait_for_value("skid.go", true);
    plant.assert_never_off(0);
    assert!(!host.log().contains("has no input"), "{}", host.log());
}

#[test]
fn a_swap_in_stop_energises_nothing() {
    let plant = Plant::new();
    plant.put_guest("coil-v1");
    plant.site(&format!("scan.start = \"stop\"\n{}", plant.coil()));
    let mut host = plant.run(&[]);
    plant.put_guest("coil-v2");
    plant.reload();
    host.wait_for_value("skid.version", 2.0);
    assert!(!plant.writes().contains(&(0, 1)));
}
