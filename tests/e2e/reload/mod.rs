//! `dinrail reload` on a plant whose every Modbus write is watched.

mod grants;
mod refusals;
mod swapping;

use std::fs;
use std::os::unix::fs::PermissionsExt;

use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;
use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use crate::support::guest;
use crate::support::{Rig, Running, assert_contains, wait_until};

/// Limits that a busy machine does not reach.
const RELAXED: &str = "budget = \"5s\"\ntimeout = \"60s\"";

/// A Modbus unit whose input `d0` is on, and a site for it.
struct Plant {
    rig: Rig,
    device: ModbusDevice,
}

impl Plant {
    fn new() -> Self {
        let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
        device.set(Table::DiscreteInputs, 0, &[1]);
        Self { rig: Rig::new(), device }
    }

    /// One that takes ten scans over each answer.
    fn slow() -> Self {
        let plant = Self::new();
        plant.device.set_delay(std::time::Duration::from_millis(200));
        plant
    }

    fn site(&self, body: &str) {
        self.rig.site(&format!("scan.period = \"20ms\"\n{body}"));
    }

    /// A provider that may read `d0` and write the coils in `granted`, which are off when safe.
    fn provider(&self, name: &str, plugin: &str, granted: &str) -> String {
        format!(
            r#"[provider.{name}]
            plugin = "{plugin}"
            {RELAXED}
            grant.link = {{ modbus = "tcp:{}", reply-timeout = "30s", read = ["d0"], write = ["{granted}"], safe = {{ "{granted}" = 0 }} }}
            "#,
            self.device.address()
        )
    }

    /// A `modbus` provider whose input `start` drives each of `outputs`, given as name and coil.
    fn pumps(&self, name: &str, granted: &str, outputs: &[(&str, &str)]) -> String {
        let (mut points, mut links) = (String::new(), String::new());
        for (output, coil) in outputs {
            points += &format!(r#", {{ name = "{output}", at = "{coil}", output = true }}"#);
            links += &link(&format!("{name}.start"), &format!("{name}.{output}"));
        }
        let provider = self.provider(name, "modbus", granted);
        format!("{provider}config.points = [{{ name = \"start\", at = \"d0\" }}{points}]\n{links}")
    }

    /// The provider `skid` on the plugin `coil`. Its pump is `c0`, and `c9` has no safe value.
    fn coil(&self) -> String {
        self.provider("skid", "coil", "c0").replace("write = [", "write = [\"c9\", ")
            + &link("skid.start", "skid.pump")
    }

    fn put_guest(&self, name: &str) {
        self.rig.write("plugins/coil.wasm", fs::read(guest(name)).unwrap());
    }

    /// Starts the host, waits for `coils` to come on, and forgets what happened until then.
    fn run(&self, coils: &[u16]) -> Running {
        let mut host = self.rig.run();
        coils.iter().for_each(|&coil| self.wait_for_coil(coil, 1));
        host.wait_for_state("skid", "running");
        self.device.take_requests();
        host.forget_events();
        host
    }

    #[track_caller]
    fn reload(&self) -> Value {
        self.rig.dinrail(&["reload", "--json"]).exits(0).json()
    }

    #[track_caller]
    fn wait_for_coil(&self, coil: u16, level: u16) {
        wait_until(&format!("c{coil} to be {level}"), || self.level(coil) == level);
    }

    fn level(&self, coil: u16) -> u16 {
        self.device.get(Table::Coils, coil)
    }

    /// Each coil and level written since the last call, once several more scans have been.
    fn writes(&self) -> Vec<(u16, u16)> {
        let (mut writes, mut reads) = (Vec::new(), None);
        wait_until("more scans", || {
            let requests = self.device.take_requests();
            assert!(requests.len() < 4096, "the device's log overflowed");
            let read = requests.iter().filter(|request| request.written.is_empty()).count();
            reads = Some(reads.map_or(0, |earlier| earlier + read));
            for request in requests {
                writes.extend((request.address..).zip(request.written));
            }
            reads > Some(3)
        });
        writes
    }

    #[track_caller]
    fn assert_never_off(&self, coil: u16) -> Vec<(u16, u16)> {
        let writes = self.writes();
        assert!(!writes.contains(&(coil, 0)), "c{coil} was turned off: {writes:?}");
        assert_eq!(self.level(coil), 1);
        writes
    }
}

fn link(from: &str, to: &str) -> String {
    format!("[[link]]\nfrom = \"{from}\"\nto = \"{to}\"\n")
}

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
