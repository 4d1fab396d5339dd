//! An Iono RP D16, new from the factory. Its points follow how its provider has it wired.

mod firmware;
mod pin;

use std::array::from_fn;
use std::sync::Arc;

use dinrail_host::PlannedProvider;
use dinrail_host::grant::DeviceError;
use parking_lot::Mutex;
use serde_json::Value as Json;

use super::{Device, Model, terminal};
use crate::{Bench, Point, Value};
use firmware::Module;

/// The faults that the plant can cause on one pin, and on a group of eight.
const PIN_CAUSES: [(&str, usize); 4] = [
    ("wire-break", pin::WIRE_BREAK),
    ("open-load", pin::OPEN_LOAD),
    ("over-voltage", pin::OVER_VOLTAGE),
    ("thermal-shutdown", pin::THERMAL),
];
const GROUP_CAUSES: [(&str, usize); 2] =
    [("temperature-alarm-1", pin::ALARM_1), ("temperature-alarm-2", pin::ALARM_2)];

struct IonoRpD16 {
    provider: String,
    /// Each pin's table in the provider's configuration.
    wiring: [Json; 16],
    module: Arc<Mutex<Module>>,
}

/// A fault that the plant can cause.
struct Cause {
    terminal: String,
    pins: std::ops::Range<usize>,
    block: usize,
}

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let Device::Modbus(unit) = Device::of(bench, provider, "link")? else { return None };
    let config = provider.config()?;
    let module = Arc::new(Mutex::new(Module::new(unit.clone())));
    let served = Arc::downgrade(&module);
    unit.on_request(move |request| {
        served.upgrade().ok_or(DeviceError::Timeout)?.lock().answer(request)
    });
    let wiring = from_fn(|pin| config["pins"][format!("d{}", pin + 1)].clone());
    Some(Box::new(IonoRpD16 { provider: provider.settings.name.clone(), wiring, module }))
}

impl IonoRpD16 {
    fn mode(&self, pin: usize) -> &str {
        self.wiring[pin]["mode"].as_str().unwrap_or("high-side")
    }

    fn causes(&self) -> Vec<Cause> {
        let mut causes = Vec::new();
        for pin in 0..16 {
            let applies = |(name, block): &(&str, usize)| match *block {
                pin::OVER_VOLTAGE => true,
                pin::THERMAL => !self.mode(pin).starts_with("input"),
                _ => self.mode(pin).ends_with(name),
            };
            for (name, block) in PIN_CAUSES.into_iter().filter(applies) {
                causes.push(Cause {
                    terminal: format!("d{}-{name}", pin + 1),
                    pins: pin..pin + 1,
                    block,
                });
            }
        }
        for (group, pins) in [("d1-8", 0..8), ("d9-16", 8..16)] {
            for (name, block) in GROUP_CAUSES {
                causes.push(Cause {
                    terminal: format!("{group}-{name}"),
                    pins: pins.clone(),
                    block,
                });
            }
        }
        causes
    }
}

impl Model for IonoRpD16 {
    fn points(&self) -> Vec<Point> {
        let name = |terminal: &str| format!("{}.{terminal}", self.provider);
        let mut module = self.module.lock();
        let now = module.advance();
        let mut points = Vec::new();
        for (index, pin) in module.pins.iter().enumerate() {
            let name = name(&format!("d{}", index + 1));
            let point = match self.mode(index) {
                "input" | "input-wire-break" => Point::input(name, pin.plant.high),
                _ if self.wiring[index]["pwm"].is_null() => Point::output(name, pin.level(now)),
                _ => Point::output(name, (pin.duty() * 1e4).round() / 100.0).unit("%"),
            };
            points.push(point.label(self.wiring[index]["label"].as_str().unwrap_or_default()));
        }
        points.push(Point::output(name("led"), module.led).label("Blue LED"));
        points.push(Point::output(name("flash-writes"), f64::from(module.commits)));
        for reader in ["wiegand1", "wiegand2"] {
            points
                .push(Point::input(name(reader), String::new()).label("A card, as in 26:0x2468ac"));
            points.push(Point::input(name(&format!("{reader}-noise")), 0.0).label("A noise code"));
        }
        points.push(Point::input(name("reboot"), false).label("A brief loss of power"));
        points.extend(self.causes().iter().map(|Cause { terminal, pins, block }| {
            Point::input(name(terminal), module.pins[pins.start].plant.causes[*block])
        }));
        points
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let (terminal, mut module) = (terminal(name), self.module.lock());
        module.advance();
        let reader = &mut module.readers[usize::from(terminal.starts_with("wiegand2"))];
        match terminal {
            "wiegand1" | "wiegand2" => {
                let card = card(&value.to_string())
                    .ok_or("give 1 to 64 bits and their value, as in 26:0x2468ac")?;
                reader.frame = reader.listening.then_some(card);
            }
            "wiegand1-noise" | "wiegand2-noise" => reader.noise = value.whole()?,
            "reboot" if value.is_on() => module.restart(),
            _ => {}
        }
        if let Some(cause) = self.causes().into_iter().find(|cause| cause.terminal == terminal) {
            module.pins[cause.pins]
                .iter_mut()
                .for_each(|pin| pin.plant.causes[cause.block] = value.is_on());
        }
        if let Some(pin) = (0..16).find(|pin| terminal == format!("d{}", pin + 1)) {
            module.pins[pin].plant.high = value.is_on();
        }
        module.advance();
        Ok(())
    }
}

fn card(text: &str) -> Option<(u16, u64)> {
    let (bits, data) = text.trim().split_once(":0x")?;
    let (bits, data) = (bits.parse::<u16>().ok()?, u64::from_str_radix(data, 16).ok()?);
    ((1..=64).contains(&bits) && data.checked_shr(bits.into()).unwrap_or(0) == 0)
        .then_some((bits, data))
}
