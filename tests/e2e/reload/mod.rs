//! `dinrail reload` on a plant whose every Modbus write is watched.

mod grants;
mod refusals;
mod swapping;

use std::fs;
use std::os::unix::fs::PermissionsExt;

use dinrail_host::grant::modbus::Table;
use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use crate::support::guest;
use crate::support::plant::{Plant, RELAXED, link};
use crate::support::{Rig, Running, assert_contains, wait_until};

/// What `reload --json` prints when only `changes` happened.
fn only(changes: Value) -> Value {
    let mut all =
        json!({ "added": [], "removed": [], "swapped": [], "restarted": [], "failures": [] });
    all.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    all
}

#[test]
fn only_what_changed_restarts() {
    let plant = Plant::new();
    let skid = plant.pumps("skid", "c0", &[("pump", "c0")]);
    let bench = |level| {
        format!(
            "[provider.bench]\nplugin = \"virtual\"\n{RELAXED}\nconfig.channels = [{{ name = \"level\", type = \"analog\", value = {level} }}]\n"
        )
    };
    plant.site(&format!("{skid}{}", bench(1)));
    let mut host = plant.run(&[0]);
    wait_until("bench to run", || host.events().iter().any(|event| event["value"] == 1.0));

    plant.site(&format!("# Moved, and otherwise the same.\n{}{skid}", bench(1)));
    assert_eq!(plant.rig.dinrail(&["reload"]).exits(0).stdout, "no provider changed\n");
    plant.site(&format!("{skid}{}", bench(2)));
    assert_eq!(plant.reload(), only(json!({ "swapped": ["bench"] })));
    host.wait_for_value("bench.level", 2.0);

    plant.assert_never_off(0);
    let of_skid =
        host.events().iter().filter(|it| it["event"] == "provider" && it["name"] == "skid");
    assert_eq!(of_skid.map(|event| &event["state"]).collect::<Vec<_>>(), ["starting", "running"]);
}

#[test]
fn providers_and_links_come_and_go() {
    let plant = Plant::new();
    let skid = plant.pumps("skid", "c0", &[("pump", "c0")]);
    let fans = plant.pumps("fans", "c4", &[("fan", "c4")]);
    let unlinked = fans.replace(&link("fans.start", "fans.fan"), "");
    plant.site(&skid);
    let mut host = plant.run(&[0]);

    plant.site(&format!("{skid}{fans}"));
    assert_eq!(plant.reload(), only(json!({ "added": ["fans"] })));
    plant.wait_for_coil(4, 1);
    for (site, level) in [(&unlinked, 0), (&fans, 1)] {
        plant.site(&format!("{skid}{site}"));
        assert_eq!(plant.reload(), only(json!({})));
        plant.wait_for_coil(4, level);
    }

    plant.site(&skid);
    assert_eq!(plant.reload(), only(json!({ "removed": ["fans"] })));
    assert_eq!(plant.level(4), 0);
    host.wait_for_quality("fans.start", "stale");
    plant.assert_never_off(0);
}

#[test]
fn sighup_reloads() {
    let plant = Plant::new();
    plant.site(&plant.coil());
    plant.put_guest("coil-v1");
    let mut host = plant.run(&[0]);
    plant.put_guest("coil-v2");
    kill_process(host.guardian(), Signal::HUP).unwrap();
    host.wait_for_value("skid.version", 2.0);
    plant.assert_never_off(0);
}

#[test]
fn a_watched_folder_reloads_by_itself_and_survives_half_a_copy() {
    let plant = Plant::new();
    plant.site(&format!("watch-plugins = true\n{}", plant.coil()));
    plant.put_guest("coil-v1");
    let mut host = plant.run(&[0]);

    plant.rig.write("plugins/coil.wasm", &fs::read(guest("coil-v2")).unwrap()[..2000]);
    host.wait_for_event(json!({ "event": "reload", "applied": false }));
    plant.assert_never_off(0);
    plant.put_guest("coil-v2");
    host.wait_for_value("skid.version", 2.0);
    plant.assert_never_off(0);
}

#[test]
fn a_watched_plugin_that_changes_while_it_first_compiles_is_reloaded() {
    let plant = Plant::new();
    plant.site(&format!("watch-plugins = true\n{}", plant.coil()));
    plant.put_guest("coil-v1");
    let mut command = plant.rig.command(&["run", "site.toml", "--json"]);
    command.env("XDG_CACHE_HOME", plant.rig.path("cache"));
    let mut host = Running::spawn(command);
    wait_until("the old version to have been read", || host.log().contains("INFO compiling"));
    plant.put_guest("coil-v2");
    host.wait_for_scan_process();
    host.wait_for_value("skid.version", 2.0);
}

#[test]
fn the_socket_is_its_user_s_alone_and_goes_with_the_host() {
    let rig = Rig::new();
    let host = rig.site("").run();
    let mode = |path| fs::metadata(rig.path(path)).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode("state"), mode("state/control.sock")), (0o700, 0o600));
    rig.dinrail(&["reload"]).exits(0);
    host.terminate().exits(0);
    assert_contains(&rig.dinrail(&["reload"]).exits(1).stderr, &["no host is running"]);
}
