//! One pin: its channels, and what the module has been told about it.
//!
//! The module protects itself by making a pin an analog input, and any write would undo that. So a
//! tripped output is left alone until it has been commanded off, or the operator rearms it.

use std::fmt;

use dinrail_sdk::{
    AnalogInput, AnalogOutput, DigitalInput, DigitalOutput, Inputs, Layout, Outputs, Result, event,
    json,
};
use nexus_api::Module;
use serde::Deserialize;

use crate::config::{self, Mode};
use crate::pwm::{Level, Timer};

/// The reads for which a pin may contradict what it was told, while its alert is on the way.
const GRACE: u8 = 3;
/// Far below either rail.
const DEAD_MILLIVOLTS: u32 = 1000;

/// An entry of `input/values` or `input/values/current`.
#[derive(Deserialize)]
struct Entry {
    pin: u8,
    pin_type: String,
    value: u32,
}

#[derive(Deserialize)]
pub struct Values {
    pins: Vec<Entry>,
}

impl Values {
    fn of(&self, pin: u8, kind: &str) -> Result<u32, String> {
        match self.pins.iter().find(|entry| entry.pin == pin) {
            Some(entry) if entry.pin_type == kind => Ok(entry.value),
            Some(entry) => Err(format!("the module gives {}, not {kind}", entry.pin_type)),
            None => Err("the module's reply leaves it out".into()),
        }
    }

    fn is_analog(&self, pin: u8) -> bool {
        self.of(pin, "voltage_millivolt").is_ok()
    }
}

#[derive(Deserialize)]
struct Alerts {
    under_voltage_alert: bool,
    high_voltage_alert: bool,
    high_current_alert: bool,
    custom_voltage_alert: bool,
}

#[derive(Clone, Copy)]
enum Reading {
    Volts(AnalogInput),
    State(DigitalInput),
    Hertz(AnalogInput),
}

#[derive(Clone, Copy)]
enum Drive {
    Switch(DigitalOutput),
    Duty(AnalogOutput, Timer),
}

/// Why an output does not follow its value.
#[derive(PartialEq)]
pub enum Hindrance {
    Tripped(&'static str),
    Refused(String),
    /// The module has been reset since its power was booked.
    NoPower,
}

impl fmt::Display for Hindrance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tripped(cause) => write!(f, "tripped by {cause}; switch it off and on again"),
            Self::Refused(reason) => write!(f, "the module refuses it: {reason}"),
            Self::NoPower => f.write_str("the module was reset, and is being set up again"),
        }
    }
}

pub struct Pin {
    config: config::Pin,
    reading: Reading,
    drive: Option<Drive>,
    current: Option<AnalogInput>,
    tripped: Option<DigitalInput>,
    triggers: Option<AnalogInput>,
    trigger_count: u32,
    trip: Option<&'static str>,
    /// Whether an input has been put in its mode.
    is_set_up: bool,
    /// What an output is known to be doing.
    written: Option<Level>,
    contradictions: u8,
}

impl Pin {
    pub fn new(config: config::Pin, layout: &mut Layout) -> Self {
        let (name, label) = (format!("pin{}", config.pin), &config.label);
        let part = |suffix: &str| format!("{name}-{suffix}");
        let drive = match config.hertz {
            Some(hertz) => {
                let duty = layout.analog_output(&name).label(label).unit("%").range(0.0, 100.0);
                Some(Drive::Duty(duty.add(), Timer::new(hertz)))
            }
            None if config.is_output() => {
                Some(Drive::Switch(layout.digital_output(&name).label(label).add()))
            }
            None => None,
        };
        let mut number =
            |name: &str, label: &str, unit| layout.analog_input(name).label(label).unit(unit).add();
        let current = drive.map(|_| number(&part("current"), "", "mA"));
        let triggers = config.trigger.map(|_| number(&part("triggers"), "", ""));
        let reading = match config.mode {
            Mode::Analog => Reading::Volts(number(&name, label, "V")),
            Mode::Frequency => Reading::Hertz(number(&name, label, "Hz")),
            Mode::Output | Mode::Pwm => Reading::Volts(number(&part("voltage"), "", "V")),
            Mode::Digital => Reading::State(layout.digital_input(&name).label(label).add()),
        };
        let can_trip = config.mode != Mode::Analog;
        Self {
            tripped: can_trip.then(|| layout.digital_input(part("tripped")).add()),
            config,
            reading,
            drive,
            current,
            triggers,
            trigger_count: 0,
            trip: None,
            is_set_up: false,
            written: None,
            contradictions: 0,
        }
    }

    pub fn number(&self) -> u8 {
        self.config.pin
    }

    /// The module no longer has this pin's settings. A trip outlasts that.
    pub fn forget(&mut self) {
        (self.is_set_up, self.written, self.contradictions) = (false, None, 0);
    }

    /// Ends a trip, and tells whether there was one.
    pub fn rearm(&mut self) -> bool {
        self.trip.take().is_some()
    }

    pub fn set_up_input(&mut self, module: &mut Module) -> Result<()> {
        if self.drive.is_none() && self.trip.is_none() && !self.is_set_up {
            self.send_set_up(module)?;
            self.is_set_up = true;
        }
        Ok(())
    }

    fn send_set_up(&self, module: &mut Module) -> Result<()> {
        self.config.set_up().into_iter().try_for_each(|post| module.post(post).map(drop))
    }

    /// Takes the pin's alerts, which nobody can then read again.
    pub fn take_alerts(&mut self, module: &mut Module) -> Result<()> {
        let alerts: Alerts = module.get(&self.config.notification())?;
        if alerts.custom_voltage_alert {
            self.trigger_count = self.trigger_count.wrapping_add(1);
            event("trigger", json!({ "pin": self.number() }));
        }
        let causes = [
            (alerts.under_voltage_alert, "under-voltage"),
            (alerts.high_voltage_alert, "over-voltage"),
            (alerts.high_current_alert, "over-current"),
        ];
        causes.into_iter().filter(|it| it.0).try_for_each(|(_, cause)| self.trip(module, cause))
    }

    fn trip(&mut self, module: &mut Module, cause: &'static str) -> Result<()> {
        event("alert", json!({ "pin": self.number(), "cause": cause }));
        self.trip = self.tripped.map(|_| cause);
        self.forget();
        // A write may have come between the trip and its alert, and switched the pin on again.
        self.drive.map_or(Ok(()), |_| module.post(self.config.release()).map(drop))
    }

    /// Compares the pin with what it was told. True if another client has reset the module.
    pub fn was_reset(&mut self, module: &mut Module, values: &Values) -> Result<bool> {
        let contradicts = match self.reading {
            Reading::Volts(_) => {
                let millivolts = values.of(self.number(), "voltage_millivolt");
                self.written == Some(Level::High) && millivolts.is_ok_and(|it| it < DEAD_MILLIVOLTS)
            }
            _ => self.is_set_up && values.is_analog(self.number()),
        };
        self.contradictions = if contradicts { self.contradictions + 1 } else { 0 };
        if self.contradictions >= GRACE && self.drive.is_some() {
            // It may be a short circuit whose alert went to another reader.
            self.trip(module, "no-voltage")?;
        }
        Ok(self.contradictions >= GRACE)
    }

    /// Updates the channels. With no `values`, the module is being set up.
    pub fn show(&self, values: Option<&Values>, currents: Option<&Values>, inputs: &mut Inputs) {
        let value = |values: Option<&Values>, kind| {
            values.ok_or("the module is being set up")?.of(self.number(), kind).map(f64::from)
        };
        let unless_tripped = |kind| match self.trip {
            Some(cause) => Err(format!("tripped by {cause}; run the command `rearm`")),
            None => value(values, kind),
        };
        match self.reading {
            Reading::Volts(input) => {
                inputs.update(input, value(values, "voltage_millivolt").map(|it| it / 1000.0));
            }
            Reading::State(input) => {
                inputs.update(input, unless_tripped("digital_input").map(|it| it != 0.0));
            }
            Reading::Hertz(input) => inputs.update(input, unless_tripped("frequency_hertz")),
        }
        if let Some(input) = self.current {
            inputs.update(input, value(currents, "current_milliampere"));
        }
        if let Some(input) = self.tripped {
            inputs.set(input, self.trip.is_some());
        }
        if let Some(input) = self.triggers {
            inputs.set(input, self.trigger_count.into());
        }
    }

    /// What an output is commanded to do.
    pub fn wanted(&self, outputs: &Outputs) -> Option<Level> {
        Some(match self.drive? {
            Drive::Switch(output) if outputs.get(output) => Level::High,
            Drive::Switch(_) => Level::Low,
            Drive::Duty(output, timer) => timer.level(outputs.get(output)),
        })
    }

    pub fn report(&self, outputs: &mut Outputs, outcome: Result<(), impl fmt::Display>) {
        match self.drive {
            Some(Drive::Switch(output)) => outputs.update(output, outcome),
            Some(Drive::Duty(output, _)) => outputs.update(output, outcome),
            None => {}
        }
    }

    /// Brings an output to `level`. The inner error is why it does not follow.
    pub fn write(&mut self, module: &mut Module, level: Level) -> Result<Result<(), Hindrance>> {
        if let Some(cause) = self.trip.filter(|_| level != Level::Low) {
            return Ok(Err(Hindrance::Tripped(cause)));
        }
        self.trip = None;
        if self.written == Some(level) {
            return Ok(Ok(()));
        }
        let pin = self.number();
        let (route, body) = match level {
            Level::Low => ("output/state", json!({ "pin": pin, "state": "low" })),
            Level::High => ("output/state", json!({ "pin": pin, "state": "high" })),
            Level::Pulses { timer: Timer { prescaler, period }, time_on } => (
                "output/pwm",
                json!({ "pin": pin, "prescaler": prescaler, "time_on": time_on, "period": period }),
            ),
        };
        let reply = module.ask(route, &body)?;
        let before = self.written.take();
        match reply.refusal() {
            Some(reason) if reason == "Power config missing" => {
                return Ok(Err(Hindrance::NoPower));
            }
            // It must not go on with what it did before.
            Some(reason) => {
                module.post(self.config.release())?;
                return Ok(Err(Hindrance::Refused(reason)));
            }
            None => reply.confirmed()?,
        };
        // A change of mode resets the pin, and its threshold with it.
        let pulses = |level| matches!(level, Level::Pulses { .. });
        if before.map(pulses) != Some(pulses(level)) {
            self.send_set_up(module)?;
        }
        self.written = Some(level);
        Ok(Ok(()))
    }

    /// Stops driving an output, which counts as commanding it off.
    pub fn release(&mut self, module: &mut Module) -> Result<()> {
        (self.written, self.trip) = (None, None);
        module.post(self.config.release()).map(drop)
    }
}
