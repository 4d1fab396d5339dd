//! The `nexus-io` provider: the six pins of a NOREYA NEXUS IO module.
//!
//! Booking power resets the module, and reading an alert clears it. So an instance does neither
//! until the host has given it the outputs: before that it may be running beside its predecessor.

mod config;
mod pin;
mod pwm;

use std::time::Duration;

use config::Config;
use dinrail_sdk::config::Empty;
use dinrail_sdk::{
    Commands, Inputs, Layout, Outputs, Problems, Provider, Request, Result, Value, clock, json,
};
use nexus_api::{Module, Post};
use pin::{Hindrance, Pin, Values};
use pwm::Level;
use serde::Deserialize;

/// Booking power can take 700 ms. After this long, the rest is left to the next call.
const LONG_BOOKING: Duration = Duration::from_millis(400);

/// The provider.
pub struct NexusIo {
    module: Module,
    pins: Vec<Pin>,
    booking: Option<Post>,
    power: Power,
    is_in_charge: bool,
}

#[derive(PartialEq)]
enum Power {
    Unasked,
    Granted,
    /// Asking again would reset the inputs too, so that waits for the operator.
    Denied(String),
}

#[derive(Deserialize)]
#[serde(tag = "status", rename_all = "lowercase")]
enum Verdict {
    Success,
    Denied { too_much_power: Excess },
}

#[derive(Deserialize)]
struct Excess {
    rail_3v3_milliwatt: u32,
    rail_5v0_milliwatt: u32,
    rail_12v_milliwatt: u32,
}

impl NexusIo {
    fn start_over(&mut self) {
        self.power = Power::Unasked;
        self.pins.iter_mut().for_each(Pin::forget);
    }

    fn book_power(&mut self) -> Result<()> {
        let Some((route, body)) = self.booking.as_ref().filter(|_| self.power == Power::Unasked)
        else {
            return Ok(());
        };
        self.module.post(nexus_api::reset("reset"))?;
        let reply = self.module.ask(route, body)?;
        let denial = match reply.refusal() {
            Some(reason) => Some(reason),
            None => match reply.json()? {
                Verdict::Success => None,
                Verdict::Denied { too_much_power: excess } => Some(format!(
                    "too much by {} mW at 3.3 V, {} mW at 5 V and {} mW at 12 V",
                    excess.rail_3v3_milliwatt, excess.rail_5v0_milliwatt, excess.rail_12v_milliwatt
                )),
            },
        };
        self.power = denial.map_or(Power::Granted, |reason| {
            Power::Denied(format!(
                "power was denied: {reason}; lower `milliamps`, or free some and run `rearm`"
            ))
        });
        Ok(())
    }

    fn read(&mut self, inputs: &mut Inputs) -> Result<()> {
        let values: Values = self.module.get("input/values")?;
        let currents = self.booking.as_ref().map(|_| self.module.get("input/values/current"));
        let currents: Option<Values> = currents.transpose()?;
        let mut was_reset = false;
        for pin in &mut self.pins {
            if self.is_in_charge {
                pin.take_alerts(&mut self.module)?;
                was_reset |= pin.was_reset(&mut self.module, &values)?;
            }
            pin.show(Some(&values), currents.as_ref(), inputs);
        }
        if was_reset {
            dinrail_sdk::log::warn!("another client has reset the module; setting it up again");
            self.start_over();
        }
        Ok(())
    }

    /// Writes the outputs whose level is `chosen`.
    fn drive(&mut self, outputs: &mut Outputs, chosen: fn(Level) -> bool) -> Result<()> {
        if self.pins.iter().any(|pin| pin.wanted(outputs).is_some_and(chosen)) {
            self.book_power()?;
        }
        let mut was_reset = false;
        for pin in &mut self.pins {
            let Some(level) = pin.wanted(outputs).filter(|&level| chosen(level)) else { continue };
            if let Power::Denied(reason) = &self.power {
                pin.report(outputs, Err(reason));
            } else {
                let outcome = pin.write(&mut self.module, level)?;
                was_reset |= outcome == Err(Hindrance::NoPower);
                pin.report(outputs, outcome);
            }
        }
        if was_reset {
            self.start_over();
        }
        Ok(())
    }

    fn rearm(&mut self, _: Empty) -> Result<Value> {
        if matches!(self.power, Power::Denied(_)) {
            self.start_over();
        }
        let pins = self.pins.iter_mut().filter_map(|pin| pin.rearm().then(|| pin.number()));
        Ok(json!({ "pins": Vec::from_iter(pins) }))
    }
}

impl Provider for NexusIo {
    const ID: &str = "nexus-io";
    const NAME: &str = "NOREYA NEXUS IO module";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        config.requests()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        Ok(Self {
            module: Module::new(config.address()),
            booking: config.power(),
            pins: config.pins.into_iter().map(|pin| Pin::new(pin, layout)).collect(),
            power: Power::Unasked,
            is_in_charge: false,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        if self.module.has_restarted()? {
            self.start_over();
        }
        if self.is_in_charge {
            let began = clock::now();
            self.book_power()?;
            if clock::now() - began > LONG_BOOKING {
                self.pins.iter().for_each(|pin| pin.show(None, None, inputs));
                return Ok(());
            }
            self.pins.iter_mut().try_for_each(|pin| pin.set_up_input(&mut self.module))?;
        }
        self.read(inputs)
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.is_in_charge = true;
        self.drive(outputs, |_| true)
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.is_in_charge = true;
        let mut outcome = Ok(());
        for pin in &mut self.pins {
            if pin.wanted(outputs) == Some(Level::Low) {
                let released = pin.release(&mut self.module);
                pin.report(outputs, released.clone());
                outcome = outcome.and(released);
            }
        }
        outcome?;
        self.drive(outputs, |level| level != Level::Low)
    }

    fn commands(commands: &mut Commands<Self>) {
        commands.add("rearm", "Ends every trip, and asks again for denied power", Self::rearm);
        commands.add("descriptor", "Shows the module's identity", |this, _: Empty| {
            this.module.get::<Value>("descriptor")
        });
    }
}

dinrail_sdk::export!(NexusIo);
