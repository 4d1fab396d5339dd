//! The IO module: six pins that protect themselves by falling back to analog input.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::Module;
use super::call::{Answer, Call, INVALID, NOT_FOUND, Refusal, done};
use crate::{Point, Value};

const CACHE: Duration = Duration::from_secs(1);
/// The maker's guide gives neither of these two.
const HIGH_VOLTS: f64 = 2.0;
const MOST_VOLTS: f64 = 25.0;
const ALERTS: [&str; 4] =
    ["under_voltage_alert", "high_voltage_alert", "high_current_alert", "custom_voltage_alert"];
const OVER_VOLTAGE: usize = 1;
const OVER_CURRENT: usize = 2;
const CUSTOM: usize = 3;

#[derive(Clone, Copy, Default, PartialEq)]
enum Mode {
    #[default]
    Analog,
    Digital,
    Counter,
    Output(bool),
    Pwm {
        hertz: f64,
        duty: f64,
    },
}

#[derive(Clone, Copy, Deserialize)]
enum Rail {
    #[serde(rename = "5_volt")]
    Five,
    #[serde(rename = "12_volt")]
    Twelve,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
struct Supply {
    rail: Rail,
    current_milliampere: u32,
}

#[derive(Default)]
struct Pin {
    mode: Mode,
    supply: Option<Supply>,
    /// A level in volts, and the trigger's word.
    trigger: Option<(f64, &'static str)>,
    alerts: [bool; 4],
    volts: f64,
    hertz: u32,
    /// What its load draws when it is on.
    milliamps: u16,
}

pub(super) struct Io {
    pins: [Pin; 6],
    /// Milliwatts that the host has free at 5 V and at 12 V.
    free: [u32; 2],
    cache: BTreeMap<String, (Instant, Json)>,
}

impl Default for Io {
    fn default() -> Self {
        Self { pins: Default::default(), free: [22_275, 28_750], cache: BTreeMap::new() }
    }
}

impl Pin {
    fn enter(&mut self, mode: Mode) {
        if std::mem::discriminant(&mode) != std::mem::discriminant(&self.mode) {
            self.trigger = None;
        }
        self.mode = mode;
        self.protect();
    }

    /// The share of the time for which an output is high.
    fn duty(&self) -> Option<f64> {
        match self.mode {
            Mode::Output(high) => Some(high.into()),
            Mode::Pwm { duty, .. } => Some(duty),
            _ => None,
        }
    }

    fn protect(&mut self) {
        let limit = self.supply.map_or(0, |supply| supply.current_milliampere);
        let alert = match self.duty() {
            Some(duty) if duty > 0.0 && u32::from(self.milliamps) > limit => OVER_CURRENT,
            _ if self.volts > MOST_VOLTS && self.mode != Mode::Analog => OVER_VOLTAGE,
            _ => return,
        };
        (self.alerts[alert], self.mode, self.trigger) = (true, Mode::Analog, None);
    }

    fn apply(&mut self, volts: f64) {
        if let Some((level, trigger)) = self.trigger
            && (self.volts >= level) != (volts >= level)
        {
            self.alerts[CUSTOM] |= trigger == "pulse" || (trigger == "rising") == (volts >= level);
        }
        self.volts = volts;
    }

    fn value(&self) -> (&'static str, u32) {
        let millivolts = match (self.duty(), self.supply.map(|supply| supply.rail)) {
            (Some(duty), Some(Rail::Twelve)) => duty * 11_700.0,
            (Some(duty), _) => duty * 4739.0,
            (None, _) => self.volts * 1000.0,
        };
        match self.mode {
            Mode::Digital => ("digital_input", (self.volts >= HIGH_VOLTS).into()),
            Mode::Counter => ("frequency_hertz", self.hertz),
            _ => ("voltage_millivolt", (millivolts.round() as u16).into()),
        }
    }

    fn current(&self) -> (&'static str, u32) {
        ("current_milliampere", (self.duty().unwrap_or(0.0) * f64::from(self.milliamps)) as u32)
    }

    fn drive(&mut self, mode: Mode) -> Answer {
        if self.supply.is_none() {
            return Err(Refusal::new(400, "Power config missing"));
        }
        if self.duty().is_none() && self.volts >= HIGH_VOLTS {
            return Err(Refusal::new(400, "External voltage"));
        }
        self.enter(mode);
        done()
    }

    fn configure(&mut self, call: &Call) -> Answer {
        let is_digital = matches!(self.mode, Mode::Digital | Mode::Counter);
        let require = |holds: bool, message| holds.then_some(()).ok_or(Refusal::new(400, message));
        let trigger =
            |words| call.choice("trigger", words).map_err(|_| Refusal::new(400, "Invalid trigger"));
        match call.route {
            "input/mode" => {
                call.fields(2)?;
                let is_analog = call.choice("mode", &["analog", "digital"])? == "analog";
                self.trigger = None;
                self.enter(if is_analog { Mode::Analog } else { Mode::Digital });
            }
            "input/analog/threshold" => {
                call.fields(3)?;
                let level: u32 = call.field("threshold_millivolt")?;
                require((50..=25_000).contains(&level), "Invalid threshold_mv value (50-25000)")?;
                let trigger = trigger(&["disabled", "rising", "falling"])?;
                require(!is_digital, "Invalid mode")?;
                self.trigger =
                    (trigger != "disabled").then_some((f64::from(level) / 1000.0, trigger));
            }
            "input/digital/interrupt" => {
                call.fields(3)?;
                let rest: u32 = call.field("debounce_time_milliseconds")?;
                require(rest <= 1000, "Invalid debunce_time_ms value (0-1000)")?;
                let trigger = trigger(&["disabled", "rising", "falling", "pulse"])?;
                require(is_digital, "Invalid mode")?;
                self.trigger = (trigger != "disabled").then_some((HIGH_VOLTS, trigger));
            }
            "input/digital/counter" => {
                call.fields(2)?;
                let counts = call.choice("state", &["enabled", "disabled"])? == "enabled";
                require(is_digital, "Invalid mode")?;
                self.enter(if counts { Mode::Counter } else { Mode::Digital });
            }
            "output/state" => {
                call.fields(2)?;
                return self.drive(Mode::Output(call.choice("state", &["high", "low"])? == "high"));
            }
            "output/pwm" => {
                call.fields(4)?;
                let number = |key| call.field::<u32>(key).map(f64::from);
                let (prescaler, period) = (number("prescaler")?, number("period")?);
                let (time_on, hertz) = (number("time_on")?, 48e6 / ((prescaler + 1.0) * period));
                let fits = (1.0..=65_534.0).contains(&prescaler)
                    && (1.0..=period - 2.0).contains(&time_on);
                if !fits || hertz > 1e6 {
                    return Err(INVALID);
                }
                return self.drive(Mode::Pwm { hertz, duty: time_on / period });
            }
            _ => return Err(NOT_FOUND),
        }
        done()
    }
}

impl Io {
    fn values(&mut self, call: &Call, value: fn(&Pin) -> (&'static str, u32)) -> Json {
        let mut headers = call.request.headers.iter();
        let bypass = headers.any(|(name, value)| name == "cache-control" && value == "no-cache");
        match self.cache.get(call.route) {
            Some((at, reply)) if !bypass && at.elapsed() < CACHE => return reply.clone(),
            _ => {}
        }
        let entry = |((kind, value), pin)| json!({ "pin": pin, "pin_type": kind, "value": value });
        let reply =
            json!({ "pins": Vec::from_iter(self.pins.iter().map(value).zip(1u8..).map(entry)) });
        self.cache.insert(call.route.into(), (Instant::now(), reply.clone()));
        reply
    }

    fn suspend(&mut self) {
        for pin in &mut self.pins {
            (pin.mode, pin.supply, pin.trigger) = (Mode::Analog, None, None);
        }
    }

    fn book(&mut self, call: &Call) -> Answer {
        call.fields(1)?;
        let supplies = call.field::<Vec<Supply>>("config")?;
        if supplies.len() != self.pins.len() {
            return Err(INVALID);
        }
        self.suspend();
        let (mut five, mut twelve) = (0, 0);
        for (index, supply) in supplies.iter().enumerate() {
            match (supply.rail, supply.current_milliampere) {
                (Rail::Five, milliamps @ ..=300) => five += 5 * milliamps + 200,
                (Rail::Twelve, milliamps @ ..=500) => {
                    (five, twelve) = (five + 400, twelve + 12 * milliamps)
                }
                _ => {
                    return Err(Refusal(
                        400,
                        format!("Invalid current limit for pin: {index}").into(),
                    ));
                }
            }
        }
        let excess = [five.saturating_sub(self.free[0]), twelve.saturating_sub(self.free[1])];
        let is_granted = excess == [0, 0];
        for (pin, supply) in self.pins.iter_mut().zip(supplies) {
            pin.supply = is_granted.then_some(supply);
        }
        Ok(json!({
            "status": if is_granted { "success" } else { "denied" },
            "too_much_power": { "rail_3v3_milliwatt": 0, "rail_5v0_milliwatt": excess[0], "rail_12v_milliwatt": excess[1] },
        }))
    }

    fn pin(&mut self, number: usize) -> Option<&mut Pin> {
        self.pins.get_mut(number.checked_sub(1)?)
    }
}

impl Module for Io {
    fn serve(&mut self, call: &Call) -> Answer {
        match call.target() {
            ("GET", "input/values") => Ok(self.values(call, Pin::value)),
            ("GET", "input/values/current") => Ok(self.values(call, Pin::current)),
            ("GET", route) => {
                let number = route.strip_prefix("notification/").and_then(|it| it.parse().ok());
                let pin = self.pin(number.ok_or(NOT_FOUND)?);
                let pin = pin.ok_or(Refusal::new(404, "Pin out of range"))?;
                Ok(ALERTS.into_iter().zip(std::mem::take(&mut pin.alerts)).collect())
            }
            ("POST", "power-management") => self.book(call),
            ("POST", _) => self.pin(call.field("pin")?).ok_or(INVALID)?.configure(call),
            _ => Err(NOT_FOUND),
        }
    }

    fn reset(&mut self) {
        self.suspend();
        self.pins.iter_mut().for_each(|pin| pin.alerts = [false; 4]);
    }

    fn pin_mode(&self, pin: usize) -> Option<&'static str> {
        Some(match self.pins.get(pin.checked_sub(1)?)?.mode {
            Mode::Analog => "analog",
            Mode::Digital => "digital",
            Mode::Counter => "frequency",
            Mode::Output(false) => "low",
            Mode::Output(true) => "high",
            Mode::Pwm { .. } => "pwm",
        })
    }

    fn points(&self) -> Vec<Point> {
        let mut points = vec![
            Point::input("free-5v0", f64::from(self.free[0])).unit("mW"),
            Point::input("free-12v", f64::from(self.free[1])).unit("mW"),
        ];
        for (pin, number) in self.pins.iter().zip(1..) {
            let name = |part| format!("pin{number}-{part}");
            let hertz = if let Mode::Pwm { hertz, .. } = pin.mode { hertz } else { 0.0 };
            points.extend([
                Point::input(format!("pin{number}"), pin.volts).unit("V"),
                Point::input(name("frequency"), f64::from(pin.hertz)).unit("Hz"),
                Point::input(name("load"), f64::from(pin.milliamps)).unit("mA"),
                Point::output(name("duty"), pin.duty().unwrap_or(0.0) * 100.0).unit("%"),
                Point::output(name("pwm"), hertz).unit("Hz"),
            ]);
        }
        points
    }

    fn set(&mut self, terminal: &str, value: &Value) -> Result<(), String> {
        let (owner, part) = terminal.split_once('-').unwrap_or((terminal, ""));
        let Some(pin) = owner.strip_prefix("pin").and_then(|it| self.pin(it.parse().ok()?)) else {
            self.free[usize::from(part == "12v")] = value.whole()?;
            return Ok(());
        };
        match part {
            "frequency" => pin.hertz = value.whole()?,
            "load" => pin.milliamps = value.whole()?,
            _ => pin.apply(value.number()),
        }
        pin.protect();
        Ok(())
    }
}
