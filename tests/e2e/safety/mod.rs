//! Nothing comes on by itself, and nothing unsafe is forgotten, where two features cross.

mod contradictions;
mod debts;
mod holding;
mod requests;
mod stops;

use dinrail_host::grant::modbus::Table;
use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use crate::support::plant::{Plant, RELAXED, link};
use crate::support::{Rig, Running, assert_contains, wait_until};

const PUMP: &str = r#"{ name = "pump", at = "c0", output = true }"#;
const COILS: &str = r#"write = ["c0-3"], safe = { "c0-3" = 0 }"#;

impl Plant {
    /// The `modbus` provider `skid`, with the input `start`, these `outputs`, and this end to its grant.
    fn skid(&self, outputs: &str, grant: &str) -> String {
        let address = self.device.address();
        format!(
            r#"[provider.skid]
            plugin = "modbus"
            {RELAXED}
            config.points = [{{ name = "start", at = "d0" }}, {outputs}]
            grant.link = {{ modbus = "tcp:{address}", reply-timeout = "30s", read = ["d0"], {grant} }}
            "#
        )
    }

    /// Runs a command, given as one line, that must succeed.
    #[track_caller]
    fn ask(&self, command: &str) -> String {
        self.rig.dinrail(&Vec::from_iter(command.split(' '))).exits(0).stdout
    }

    fn status(&self) -> Value {
        serde_json::from_str(&self.ask("status --json")).unwrap()
    }

    /// Runs `site`, and switches the pump on as a client.
    fn run_pump(&self, site: &str) -> Running {
        self.site(site);
        let host = self.run(&[]);
        self.ask("set skid.pump on");
        self.wait_for_coil(0, 1);
        host
    }

    #[track_caller]
    fn cut_cable(&self, host: &mut Running) {
        host.forget_events();
        self.device.health().unplug();
        host.wait_for_state("skid", "offline");
    }

    #[track_caller]
    fn mend_cable(&self, host: &mut Running) {
        host.forget_events();
        self.device.health().restore();
        host.wait_for_state("skid", "running");
    }

    /// Fails if the device is written anything but zeros in the next scans.
    #[track_caller]
    fn assert_nothing_comes_on(&self) {
        let writes = self.writes();
        assert!(writes.iter().all(|(_, value)| *value == 0), "{writes:?}");
    }
}

/// A provider with the input `panel.button`, on `files/button`.
fn panel(rig: &Rig) -> String {
    rig.set("button", "0");
    format!(
        r#"[provider.panel]
        plugin = "sysfs"
        {RELAXED}
        config.files = [{{ name = "button", path = "button", type = "digital" }}]
        grant.files = {{ sysfs = "files", read = ["*"] }}
        "#
    )
}

fn replace_scan_process(host: &mut Running) {
    host.forget_events();
    kill_process(host.scan_process(), Signal::KILL).unwrap();
    host.wait_for_scan_process();
}
