//! The numbers in a route's reply, as channels.

use dinrail_sdk::{AnalogInput, Inputs, Layout, Result, Value};

use crate::Module;

/// A number's key in the reply, then its channel's name, label and unit.
///
/// The services give volts, amperes, watts and seconds in thousandths.
pub type Reading = (&'static str, &'static str, &'static str, &'static str);

/// The channels that one route fills.
pub struct Readings {
    route: &'static str,
    /// Each with its key and its divisor.
    channels: Vec<(AnalogInput, &'static str, f64)>,
}

impl Readings {
    /// Declares the channels.
    pub fn new(layout: &mut Layout, route: &'static str, readings: &[Reading]) -> Self {
        let declare = |&(key, name, label, unit): &Reading| {
            let divisor = if matches!(unit, "V" | "A" | "W" | "s") { 1000.0 } else { 1.0 };
            (layout.analog_input(name).label(label).unit(unit).add(), key, divisor)
        };
        Self { route, channels: readings.iter().map(declare).collect() }
    }

    /// Brings the channels up to date, and gives the reply for what else it holds.
    pub fn read(&self, module: &mut Module, inputs: &mut Inputs) -> Result<Value> {
        let reply: Value = module.get(self.route)?;
        for &(input, key, divisor) in &self.channels {
            let number = reply[key].as_f64().map(|number| number / divisor);
            inputs.update(input, number.ok_or_else(|| format!("the reply has no number {key}")));
        }
        Ok(reply)
    }
}
