//! The terminals in use, as plain data.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dinrail_sdk::{Request, json};

use super::GRANT;
use crate::Direction;

/// The terminals that a configuration uses.
#[derive(Debug, Default)]
pub struct Plan {
    /// The files to read.
    pub sensors: Vec<Sensor>,
    /// The files to drive.
    pub actuators: Vec<Actuator>,
}

/// A file that holds a whole number.
#[derive(Debug)]
pub struct Sensor {
    /// Relative to the module's directory.
    pub path: String,
    /// What the number means.
    pub reading: Reading,
    /// Whether reading it waits for a bus.
    pub slow: bool,
    /// What it needs before it can be trusted.
    pub setup: Setup,
    /// The status flag that disowns it.
    pub doubt: Option<Doubt>,
}

/// The channels that a file feeds, by name.
#[derive(Debug)]
pub enum Reading {
    /// 0 or 1, or -1 until a debounced input has settled.
    State(String),
    /// A measurement or a count.
    Number(String, Scale),
    /// The board's status flags. Those listed, by bit, are channels.
    Status(Vec<(u8, String)>),
}

/// A file that sets an output.
#[derive(Debug, Default)]
pub struct Actuator {
    /// The channel.
    pub name: String,
    /// Relative to the module's directory.
    pub path: String,
    /// Present if it is analog.
    pub scale: Option<Scale>,
    /// Whether it is behind a bus. Then it is read back, in turn with the slow sensors.
    pub slow: bool,
    /// What it needs before it can be driven.
    pub setup: Setup,
    /// A file that connects it, once it has its mode and its value.
    pub enable: Option<String>,
    /// What it means when it reads `F`, and `S`.
    pub letters: Option<[&'static str; 2]>,
    /// A file of error flags, and what each means, from bit 0.
    pub errors: Option<(String, &'static [&'static str])>,
    /// The status flag that disowns it.
    pub doubt: Option<Doubt>,
}

/// From a file's number to a channel's value.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    /// The channel's unit.
    pub unit: &'static str,
    /// The file's number for one of that unit.
    pub steps: f64,
    /// The rated range. A reading more than 5% of its span outside is a fault.
    pub range: Option<(f64, f64)>,
}

/// A bit of [`Reading::Status`], and what it means when set.
pub type Doubt = (u8, &'static str);

/// Settings, as paths and texts. When one differs, all are written, in order.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// What the files must hold.
    pub settings: Vec<(String, String)>,
    /// Written before them, to free the hardware.
    pub release: Vec<(String, String)>,
    /// Whether they are written once even if they look right.
    pub insist: bool,
    /// How long after writing them a reading means nothing.
    pub settle: Duration,
}

impl Scale {
    /// A count, or a code.
    pub const PLAIN: Self = Self { unit: "", steps: 1.0, range: None };

    /// A file in thousandths of `unit`.
    pub const fn milli(unit: &'static str) -> Self {
        Self { unit, steps: 1000.0, range: None }
    }

    /// The same with a rated range.
    pub const fn within(self, min: f64, max: f64) -> Self {
        Self { range: Some((min, max)), ..self }
    }
}

impl Setup {
    /// Adds a setting.
    pub fn with(mut self, path: impl Into<String>, text: impl ToString) -> Self {
        self.settings.push((path.into(), text.to_string()));
        self
    }

    /// The times for which the digital input `name` must be on, and off.
    pub fn debounce(name: &str, on: Duration, off: Duration) -> Self {
        Self::default()
            .with(format!("digital_in/{name}_deb_on_ms"), on.as_millis())
            .with(format!("digital_in/{name}_deb_off_ms"), off.as_millis())
    }
}

impl Sensor {
    /// A digital input that costs nothing to read.
    pub fn state(name: impl Into<String>, path: impl Into<String>) -> Self {
        Self::new(path, Reading::State(name.into()))
    }

    /// An analog input that costs nothing to read.
    pub fn number(name: impl Into<String>, path: impl Into<String>, scale: Scale) -> Self {
        Self::new(path, Reading::Number(name.into(), scale))
    }

    /// Any file that costs nothing to read.
    pub fn new(path: impl Into<String>, reading: Reading) -> Self {
        Self { path: path.into(), reading, slow: false, setup: Setup::default(), doubt: None }
    }

    /// The same behind a bus.
    pub fn slow(self) -> Self {
        Self { slow: true, ..self }
    }

    /// The same with settings.
    pub fn after(self, setup: Setup) -> Self {
        Self { setup, ..self }
    }
}

impl Actuator {
    /// A digital output that costs nothing to write.
    pub fn new(name: impl Into<String>, path: impl Into<String>) -> Self {
        Self { name: name.into(), path: path.into(), ..Self::default() }
    }
}

impl Plan {
    /// Adds a line of `digital_io`, which is given its direction after `setup`.
    pub fn line(&mut self, name: &str, direction: Direction, setup: Setup) {
        let (path, mode) = (format!("digital_io/{name}"), format!("digital_io/{name}_mode"));
        match direction {
            // A line that Wiegand has released still claims to be an input.
            Direction::Input => self.sensors.push(
                Sensor::state(name, path).after(Setup { insist: true, ..setup.with(mode, "in") }),
            ),
            Direction::Output => self
                .actuators
                .push(Actuator { setup: setup.with(mode, "out"), ..Actuator::new(name, path) }),
        }
    }

    /// The files that it needs.
    pub fn grant(&self) -> Grant {
        let mut grant = Grant::default();
        for sensor in &self.sensors {
            grant.read(&sensor.path);
            grant.set_up(&sensor.setup);
        }
        for actuator in &self.actuators {
            grant.write.insert(actuator.path.clone(), "0");
            grant.set_up(&actuator.setup);
            actuator.enable.iter().for_each(|path| grant.hold(path));
            actuator.errors.iter().for_each(|(path, _)| grant.read(path));
        }
        grant
    }
}

/// A `sysfs` grant being put together.
#[derive(Debug, Default)]
pub struct Grant {
    read: BTreeSet<String>,
    /// With their safe values.
    write: BTreeMap<String, &'static str>,
}

impl Grant {
    /// Adds a file to read.
    pub fn read(&mut self, path: &str) {
        self.read.insert(path.into());
    }

    /// Adds a file to write that the safe state leaves alone.
    pub fn hold(&mut self, path: &str) {
        self.write.entry(path.into()).or_insert("hold");
    }

    /// Adds the files of a setup.
    pub fn set_up(&mut self, setup: &Setup) {
        setup.release.iter().chain(&setup.settings).for_each(|(path, _)| self.hold(path));
    }

    /// Asks for the files below `directory`, unless there are none.
    pub fn request(mut self, directory: &str) -> Option<Request> {
        self.read.retain(|path| !self.write.contains_key(path));
        let mut grant = json!({ "sysfs": directory });
        if !self.read.is_empty() {
            grant["read"] = json!(self.read);
        }
        if !self.write.is_empty() {
            grant["write"] = self.write.keys().cloned().collect();
            grant["safe"] = json!(self.write);
        }
        let reason = "Reads and drives the configured terminals, through the kernel module";
        (self.read.len() + self.write.len() > 0).then(|| Request::new(GRANT, reason, grant))
    }
}
