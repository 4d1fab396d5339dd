//! The bundled `modbus` provider's points, through the binary, on a device that a test scripts.

mod reading;
mod types;
mod watchdog;

use dinrail_sim::ModbusDevice;
use serde_json::Value;

use crate::support::plant::RELAXED;
use crate::support::{Rig, Running};

/// A site whose provider `m` has a unit of its own.
struct Site {
    rig: Rig,
    device: ModbusDevice,
}

impl Site {
    fn new() -> Self {
        Self { rig: Rig::new(), device: ModbusDevice::listen("127.0.0.1:0").unwrap() }
    }

    /// `keys` go in the provider's table, and `grant` in its grant's.
    fn write(&self, keys: &str, grant: &str) -> &Rig {
        let address = self.device.address();
        self.rig.site(&format!(
            "scan.period = \"20ms\"\n[provider.m]\nplugin = \"modbus\"\n{keys}\n\
             grant.link = {{ modbus = \"tcp:{address}\", reply-timeout = \"30s\", {grant} }}"
        ))
    }

    /// With limits that a busy machine does not reach.
    fn run(&self, keys: &str, grant: &str) -> Running {
        let mut host = self.write(&format!("{RELAXED}\n{keys}"), grant).run();
        host.wait_for_state("m", "running");
        host
    }

    #[track_caller]
    fn ask(&self, arguments: &[&str]) -> Value {
        self.rig.dinrail(&[arguments, &["--json"]].concat()).exits(0).json()
    }

    #[track_caller]
    fn tell(&self, arguments: &[&str]) {
        self.rig.dinrail(arguments).exits(0);
    }
}

fn was_ever(host: &mut Running, state: &str) -> bool {
    host.events().iter().any(|event| event["name"] == "m" && event["state"] == state)
}

/// The key `config.points` with `p0`, `p1` and so on, this many holding registers apart.
fn spaced(count: u16, step: u16, keys: &str) -> String {
    let point = |n| format!("{{ name = \"p{n}\", at = \"h{}\", {keys} }},\n", n * step);
    format!("config.points = [\n{}]", (0..count).map(point).collect::<String>())
}
