//! A GPIO chip, and the plant on the other end of its lines.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use dinrail_host::grant::Result;
use dinrail_host::grant::gpio::{Backend, Chip, Drive, Input, Inputs, Line};
use dinrail_sim::Bench;

use crate::{get, put, soon, vm_hardware};

pub trait Rig {
    fn backend(&self) -> &dyn Backend;
    fn label(&self) -> &str;
    /// Pulls a line from outside, which an output overrides.
    fn pull(&self, offset: u32, level: bool);
    fn level(&self, offset: u32) -> bool;
    fn is_held(&self, offset: u32) -> bool;
    fn plug(&self, present: bool);

    fn names(&self) -> [Chip; 2] {
        [Chip::Label("no-such-chip".into()), Chip::Label(self.label().into())]
    }

    fn output(&self, offset: u32, initial: Option<(Drive, bool)>) -> Result<Arc<Line>> {
        self.backend().output(&self.names(), offset, initial, soon())
    }

    fn inputs(&self, lines: &[Input]) -> Result<Box<dyn Inputs>> {
        self.backend().inputs(&self.names(), lines, soon())
    }
}

pub struct Simulated(Bench, dinrail_sim::gpio::Chip);

impl Default for Simulated {
    fn default() -> Self {
        let bench = Bench::default();
        bench.gpio("no-such-chip").health().unplug();
        Self(bench.clone(), bench.gpio("header"))
    }
}

impl Rig for Simulated {
    fn backend(&self) -> &dyn Backend {
        &self.0
    }

    fn label(&self) -> &str {
        "header"
    }

    fn pull(&self, offset: u32, level: bool) {
        self.1.set_input(offset, level);
    }

    fn level(&self, offset: u32) -> bool {
        self.1.level(offset)
    }

    fn is_held(&self, offset: u32) -> bool {
        self.1.is_held(offset)
    }

    fn plug(&self, present: bool) {
        if present { self.1.health().restore() } else { self.1.health().unplug() }
    }
}

/// A chip of the kernel's gpio-sim, with 64 lines.
pub struct Kernel {
    backend: Arc<dyn Backend>,
    label: String,
    config: PathBuf,
}

impl Default for Kernel {
    fn default() -> Self {
        static CHIPS: AtomicU32 = AtomicU32::new(0);
        let backend = vm_hardware().gpio;
        let label = format!("rig-{}-{}", std::process::id(), CHIPS.fetch_add(1, Ordering::Relaxed));
        let config = PathBuf::from("/sys/kernel/config/gpio-sim").join(&label);
        fs::create_dir_all(config.join("bank")).unwrap();
        put(config.join("bank/num_lines"), "64");
        put(config.join("bank/label"), &label);
        let rig = Self { backend, label, config };
        rig.plug(true);
        rig
    }
}

impl Kernel {
    /// Such as `gpiochip1`.
    pub fn name(&self) -> String {
        get(self.config.join("bank/chip_name"))
    }

    fn attribute(&self, offset: u32, name: &str) -> String {
        format!("/sys/bus/gpio/devices/{}/sim_gpio{offset}/{name}", self.name())
    }
}

impl Rig for Kernel {
    fn backend(&self) -> &dyn Backend {
        &*self.backend
    }

    fn label(&self) -> &str {
        &self.label
    }

    /// The kernel queues the edge from a real-time thread, which the VM's one CPU runs before ours.
    fn pull(&self, offset: u32, level: bool) {
        put(self.attribute(offset, "pull"), if level { "pull-up" } else { "pull-down" });
    }

    fn level(&self, offset: u32) -> bool {
        get(self.attribute(offset, "value")) == "1"
    }

    /// Whether the kernel refuses the line to another user.
    fn is_held(&self, offset: u32) -> bool {
        let outcome = vm_hardware().gpio.output(&self.names(), offset, None, soon());
        outcome.is_err_and(|error| error.describe().contains("is used by \"dinrail\""))
    }

    fn plug(&self, present: bool) {
        put(self.config.join("live"), if present { "1" } else { "0" });
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        let _ = fs::write(self.config.join("live"), "0");
        let _ = fs::remove_dir(self.config.join("bank"));
        let _ = fs::remove_dir(&self.config);
    }
}
