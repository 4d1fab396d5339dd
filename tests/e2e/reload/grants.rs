//! What a reload takes away goes safe before `reload` returns, and the rest does not move.

use super::*;

const BOTH: &[(&str, &str)] = &[("pump", "c0"), ("fan", "c1")];

/// Runs a pump on `c0` and a fan on `c1`, changes the site, and expects only the fan to stop.
#[track_caller]
fn the_fan_stops(granted: &str, outputs: &[(&str, &str)]) -> (Plant, Running) {
    let plant = Plant::new();
    plant.site(&plant.pumps("skid", "c0-2", BOTH));
    let host = plant.run(&[0, 1]);
    plant.site(&plant.pumps("skid", granted, outputs));
    assert_eq!(plant.reload(), only(json!({ "swapped": ["skid"] })));
    assert_eq!(plant.level(1), 0);
    let writes = plant.assert_never_off(0);
    assert_eq!(writes.iter().rfind(|(coil, _)| *coil == 1), Some(&(1, 0)));
    (plant, host)
}

#[test]
fn a_narrowed_grant_drops_its_output_though_the_plugin_still_wants_it() {
    let (_plant, mut host) = the_fan_stops("c0", BOTH);
    host.wait_for_event(json!({ "event": "denied", "provider": "skid" }));
}

#[test]
fn a_channel_that_is_removed_goes_safe() {
    the_fan_stops("c0-2", &BOTH[..1]);
}

#[test]
fn a_channel_moved_within_its_grant_leaves_the_first_coil_safe() {
    let (plant, _host) = the_fan_stops("c0-2", &[("pump", "c0"), ("fan", "c2")]);
    plant.wait_for_coil(2, 1);
}

#[test]
fn an_output_that_changes_owner_goes_safe_before_the_new_owner_drives_it() {
    // A slow swap in between gives the new owner time to write.
    let (plant, slow) = (Plant::new(), Plant::slow());
    let site = |skid: [&str; 2], far: &str, fans: [&str; 2]| {
        plant.pumps("skid", skid[0], &[("pump", "c0"), ("extra", skid[1])])
            + &slow.pumps("far", far, &[("fan", "c0")])
            + &plant.pumps("fans", fans[0], &[("fan", fans[1])])
    };
    plant.site(&site(["c0-1", "c1"], "c0-1", ["c2-3", "c2"]));
    let _host = plant.run(&[0, 1, 2]);
    slow.wait_for_coil(0, 1);
    plant.site(&site(["c0-2", "c2"], "c0", ["c3", "c3"]));
    assert_eq!(plant.reload(), only(json!({ "swapped": ["skid", "far", "fans"] })));
    plant.wait_for_coil(3, 1);
    plant.wait_for_coil(2, 1);

    let levels = plant.assert_never_off(0).into_iter().filter(|(coil, _)| *coil == 2);
    let mut levels: Vec<u16> = levels.map(|(_, level)| level).skip_while(|&on| on == 1).collect();
    levels.dedup();
    assert_eq!(levels, [0, 1]);
}

#[test]
fn a_grant_is_taken_away_even_if_the_plugin_cannot_start_without_it() {
    let plant = Plant::new();
    plant.put_guest("coil-v1");
    plant.site(&plant.coil());
    let mut host = plant.run(&[0]);

    plant.site(&plant.coil().replace("c0", "c5"));
    let stderr = plant.rig.dinrail(&["reload"]).exits(1).stderr;
    assert_contains(&stderr, &["skid cannot start", "its grants were narrowed"]);
    assert_eq!(plant.level(0), 0);
    host.wait_for_state("skid", "offline");
}
