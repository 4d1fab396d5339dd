//! A site on a Modbus unit whose every write is watched.

use std::fs;

use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;
use serde_json::Value;

use super::{Rig, Running, guest, wait_until};

/// Limits that a busy machine does not reach.
pub const RELAXED: &str = "budget = \"5s\"\ntimeout = \"60s\"";

/// A Modbus unit whose input `d0` is on, and a site for it.
pub struct Plant {
    pub rig: Rig,
    pub device: ModbusDevice,
}

impl Plant {
    pub fn new() -> Self {
        let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
        device.set(Table::DiscreteInputs, 0, &[1]);
        Self { rig: Rig::new(), device }
    }

    /// One that takes ten scans over each answer.
    pub fn slow() -> Self {
        let plant = Self::new();
        plant.device.set_delay(std::time::Duration::from_millis(200));
        plant
    }

    pub fn site(&self, body: &str) {
        self.rig.site(&format!("scan.period = \"20ms\"\n{body}"));
    }

    /// A provider that may read `d0` and write the coils in `granted`, which are off when safe.
    pub fn provider(&self, name: &str, plugin: &str, granted: &str) -> String {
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
    pub fn pumps(&self, name: &str, granted: &str, outputs: &[(&str, &str)]) -> String {
        let (mut points, mut links) = (String::new(), String::new());
        for (output, coil) in outputs {
            points += &format!(r#", {{ name = "{output}", at = "{coil}", output = true }}"#);
            links += &link(&format!("{name}.start"), &format!("{name}.{output}"));
        }
        let provider = self.provider(name, "modbus", granted);
        format!("{provider}config.points = [{{ name = \"start\", at = \"d0\" }}{points}]\n{links}")
    }

    /// The provider `skid` on the plugin `coil`. Its pump is `c0`, and `c9` has no safe value.
    pub fn coil(&self) -> String {
        self.provider("skid", "coil", "c0").replace("write = [", "write = [\"c9\", ")
            + &link("skid.start", "skid.pump")
    }

    pub fn put_guest(&self, name: &str) {
        self.rig.write("plugins/coil.wasm", fs::read(guest(name)).unwrap());
    }

    /// Starts the host, waits for `coils` to come on, and forgets what happened until then.
    pub fn run(&self, coils: &[u16]) -> Running {
        let mut host = self.rig.run();
        coils.iter().for_each(|&coil| self.wait_for_coil(coil, 1));
        host.wait_for_state("skid", "running");
        self.device.take_requests();
        host.forget_events();
        host
    }

    #[track_caller]
    pub fn reload(&self) -> Value {
        self.rig.dinrail(&["reload", "--json"]).exits(0).json()
    }

    #[track_caller]
    pub fn wait_for_coil(&self, coil: u16, level: u16) {
        wait_until(&format!("c{coil} to be {level}"), || self.level(coil) == level);
    }

    pub fn level(&self, coil: u16) -> u16 {
        self.device.get(Table::Coils, coil)
    }

    /// Each coil and level written since the last call, once several more scans have been.
    pub fn writes(&self) -> Vec<(u16, u16)> {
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
    pub fn assert_never_off(&self, coil: u16) -> Vec<(u16, u16)> {
        let writes = self.writes();
        assert!(!writes.contains(&(coil, 0)), "c{coil} was turned off: {writes:?}");
        assert_eq!(self.level(coil), 1);
        writes
    }
}

pub fn link(from: &str, to: &str) -> String {
    format!("[[link]]\nfrom = \"{from}\"\nto = \"{to}\"\n")
}
