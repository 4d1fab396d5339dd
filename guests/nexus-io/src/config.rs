//! The configuration: what each pin is, and the requests that make it so.

use std::time::Duration;

use dinrail_sdk::config::Interval;
use dinrail_sdk::{Problems, Request, json};
use nexus_api::{Address, Grant, Post};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::pwm;

const PINS: std::ops::RangeInclusive<u8> = 1..=6;
/// The least that the vendor recommends.
const DEBOUNCE: Duration = Duration::from_millis(20);

/// One IO module of a NOREYA NEXUS.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// The module's slot. Without outputs it may be left out, for the host's only IO module.
    pub slot: Option<u8>,
    /// Refuse a host with another machine id.
    pub machine_id: Option<String>,
    /// The pins to use. By default all six, as analog inputs.
    pub pins: Vec<Pin>,
}

impl Default for Config {
    fn default() -> Self {
        let pins = PINS.map(|pin| Pin { pin, ..Pin::default() }).collect();
        Self { slot: None, machine_id: None, pins }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Analog,
    Digital,
    Frequency,
    Output,
    Pwm,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Trigger {
    Rising,
    Falling,
    Pulse,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Rail {
    #[serde(rename = "5V")]
    Five,
    #[serde(rename = "12V")]
    Twelve,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Pin {
    /// From 1 to 6.
    pub pin: u8,
    /// What the pin is.
    #[serde(default)]
    pub mode: Mode,
    /// What people see.
    #[serde(default)]
    pub label: String,
    /// Has the module catch this between scans: an edge of a digital input, or a crossing of `threshold`.
    pub trigger: Option<Trigger>,
    /// The voltage for `trigger`, from 0.05 to 25.
    pub threshold: Option<f64>,
    /// How long a digital input's `trigger` then rests, up to 1 s. 20 ms by default.
    pub debounce: Option<Interval>,
    /// An output's supply.
    pub rail: Option<Rail>,
    /// The most that an output draws: up to 300 at 5 V, and 500 at 12 V.
    pub milliamps: Option<u16>,
    /// The frequency of a PWM output, from 0.012 to 1 000 000.
    pub hertz: Option<f64>,
}

impl Config {
    pub fn address(&self) -> Address {
        Address { service: "io", slot: self.slot, machine_id: self.machine_id.clone() }
    }

    pub fn validate(&self, problems: &mut Problems) {
        self.address().validate(problems);
        if self.slot.is_none() && self.pins.iter().any(Pin::is_output) {
            problems.add("/slot", "give `slot`: the host needs it to make the outputs safe");
        }
        for (index, pin) in self.pins.iter().enumerate() {
            let path = format!("/pins/{index}");
            if self.pins[..index].iter().any(|other| other.pin == pin.pin) {
                problems.add(format!("{path}/pin"), "this pin is listed twice: remove one");
            }
            pin.validate(&path, problems);
        }
    }

    /// The request that books the outputs' power, if there are any.
    pub fn power(&self) -> Option<Post> {
        let entry = |number| {
            let pin = self.pins.iter().find(|pin| pin.pin == number);
            let is_twelve = pin.is_some_and(|pin| pin.rail == Some(Rail::Twelve));
            json!({
                "rail": if is_twelve { "12_volt" } else { "5_volt" },
                "current_milliampere": pin.and_then(|pin| pin.milliamps).unwrap_or(0),
            })
        };
        let body = json!({ "config": Vec::from_iter(PINS.map(entry)) });
        self.pins.iter().any(Pin::is_output).then_some(("power-management", body))
    }

    /// The set-up is allowed outside run, body for body: none of it can energise a pin.
    pub fn requests(&self) -> Vec<Request> {
        let mut grant = Grant::new(&self.address());
        grant.allow("GET", "input/values");
        if let Some(power) = self.power() {
            grant.allow("GET", "input/values/current");
            grant.allow("POST", "output/state");
            grant.always_exactly(nexus_api::reset("reset"));
            grant.always_exactly(power);
        }
        for pin in &self.pins {
            grant.allow("GET", &pin.notification());
            if pin.mode == Mode::Pwm {
                grant.allow("POST", "output/pwm");
            }
            if pin.is_output() {
                grant.safe(pin.release());
            }
            pin.set_up().into_iter().for_each(|post| grant.always_exactly(post));
        }
        grant.request("Sets up, reads and drives the configured pins")
    }
}

impl Pin {
    pub fn is_output(&self) -> bool {
        matches!(self.mode, Mode::Output | Mode::Pwm)
    }

    pub fn notification(&self) -> String {
        format!("notification/{}", self.pin)
    }

    /// Makes it an analog input, as it is after power-on. Unlike `low`, this needs no power booked.
    pub fn release(&self) -> Post {
        ("input/mode", json!({ "pin": self.pin, "mode": "analog" }))
    }

    /// What puts an input in its mode, or follows the write that makes a pin an output.
    pub fn set_up(&self) -> Vec<Post> {
        let Self { pin, trigger, .. } = *self;
        let digital = ("input/mode", json!({ "pin": pin, "mode": "digital" }));
        let mut posts = match self.mode {
            Mode::Analog => vec![self.release()],
            Mode::Digital => vec![self.release(), digital],
            Mode::Frequency => {
                let counter = ("input/digital/counter", json!({ "pin": pin, "state": "enabled" }));
                vec![self.release(), digital, counter]
            }
            Mode::Output | Mode::Pwm => Vec::new(),
        };
        posts.extend(trigger.map(|trigger| match self.threshold {
            Some(volts) => {
                let millivolts = (volts * 1000.0).round() as u16;
                let body =
                    json!({ "pin": pin, "threshold_millivolt": millivolts, "trigger": trigger });
                ("input/analog/threshold", body)
            }
            None => {
                let rest = self.debounce.map_or(DEBOUNCE, |it| it.0).as_millis() as u16;
                let body =
                    json!({ "pin": pin, "debounce_time_milliseconds": rest, "trigger": trigger });
                ("input/digital/interrupt", body)
            }
        }));
        posts
    }

    fn validate(&self, path: &str, problems: &mut Problems) {
        let Self { mode, trigger, threshold, debounce, rail, milliamps, hertz, .. } = *self;
        let mut require = |holds: bool, key: &str, fix: &str| {
            if !holds {
                problems.add(format!("{path}/{key}"), fix);
            }
        };
        require(PINS.contains(&self.pin), "pin", "give a pin from 1 to 6");
        if self.is_output() {
            require(rail.is_some(), "rail", "give the output's `rail`: \"5V\" or \"12V\"");
            let most = if rail == Some(Rail::Twelve) { 500 } else { 300 };
            let fix = format!("give `milliamps`, from 1 to {most} on this rail");
            require(milliamps.is_some_and(|it| (1..=most).contains(&it)), "milliamps", &fix);
        } else {
            require(rail.is_none(), "rail", "only an output has a rail: remove it");
            require(milliamps.is_none(), "milliamps", "only an output has a limit: remove it");
        }
        if mode == Mode::Pwm {
            let fits = hertz.is_some_and(|hertz| pwm::HERTZ.contains(&hertz));
            require(fits, "hertz", "give `hertz`, from 0.012 to 1000000");
        } else {
            require(hertz.is_none(), "hertz", "remove it, or set `mode = \"pwm\"`");
        }
        if matches!(mode, Mode::Digital | Mode::Frequency) {
            require(threshold.is_none(), "threshold", "remove it, or set `mode = \"analog\"`");
            let fits = mode == Mode::Digital || trigger.is_none();
            require(fits, "trigger", "a frequency input has no trigger: remove it");
        } else if trigger.is_some() || threshold.is_some() {
            let fits = threshold.is_some_and(|volts| (0.05..=25.0).contains(&volts));
            require(fits, "threshold", "give `threshold`, from 0.05 to 25 volts");
            let fits = trigger.is_some_and(|trigger| trigger != Trigger::Pulse);
            require(fits, "trigger", "give the threshold a `trigger`: \"rising\" or \"falling\"");
        }
        if let Some(Interval(rest)) = debounce {
            let fits = mode == Mode::Digital && trigger.is_some();
            require(fits, "debounce", "it applies only to a digital input's `trigger`: remove it");
            require(rest <= Duration::from_secs(1), "debounce", "give at most \"1s\"");
        }
    }
}
