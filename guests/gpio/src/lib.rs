//! The `gpio` provider: lines of one chip as inputs, counters, events, outputs and PWM.

mod config;
mod input;
mod output;
#[cfg(test)]
mod tests;

use config::{Config, Line};
use dinrail_sdk::gpio::{Edges, Lines};
use dinrail_sdk::{
    Commands, Error, Inputs, Layout, Outputs, Problems, Provider, Request, Result, Value, json, log,
};
use input::InputLine;
use output::OutputLine;

const GRANT: &str = "pins";

/// The provider.
pub struct Gpio {
    /// Absent when no line is configured, and then no grant is needed.
    pins: Option<Lines>,
    inputs: Vec<InputLine>,
    outputs: Vec<OutputLine>,
    watches_edges: bool,
}

impl Provider for Gpio {
    const ID: &str = "gpio";
    const NAME: &str = "GPIO";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let request =
            || Request::new(GRANT, "Reads and drives the configured lines", config.grant());
        (!config.lines.is_empty()).then(request).into_iter().collect()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let inputs: Vec<_> = config.inputs().map(Line::as_input).collect();
        let outputs: Vec<_> = config.outputs().map(Line::as_output).collect();
        Ok(Self {
            pins: (!config.lines.is_empty())
                .then(|| Lines::open(GRANT, &inputs, &outputs))
                .transpose()?,
            inputs: config.inputs().map(|line| InputLine::new(line, layout)).collect(),
            outputs: config.outputs().map(|line| OutputLine::new(line, layout)).collect(),
            watches_edges: inputs.iter().any(|input| input.edges != Edges::None),
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        let Some(pins) = self.pins.as_ref().filter(|_| !self.inputs.is_empty()) else {
            return Ok(());
        };
        // Edges first, so that the levels are never older than the last edge counted.
        let (edges, lost) = if self.watches_edges { pins.take_edges()? } else { (Vec::new(), 0) };
        let levels = pins.read()?;
        if lost > 0 {
            log::warn!(
                "{lost} edges were lost: shorten this provider's `period`, or add a `debounce`"
            );
        }
        for edge in &edges {
            if let Some(line) = self.inputs.iter_mut().find(|line| line.offset == edge.offset) {
                line.take(edge);
            }
        }
        for (bit, line) in self.inputs.iter_mut().enumerate() {
            line.publish(levels >> bit & 1 == 1, lost, inputs);
        }
        Ok(())
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.pins.as_ref().map_or(Ok(()), |pins| output::write(pins, &mut self.outputs, outputs))
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.outputs.iter_mut().for_each(OutputLine::forget);
        self.write_outputs(outputs)
    }

    fn commands(commands: &mut Commands<Self>) {
        commands.add("set-count", "Sets the edge counter of a line", Self::set_count);
    }

    /// Leaves the edges alone: a caught pulse belongs to the next scan.
    fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        match &self.pins {
            Some(pins) if self.inputs.iter().any(InputLine::was_read) => pins.read().map(drop),
            _ => self.read_inputs(inputs),
        }
    }
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct SetCount {
    /// The name of a line that has `count`.
    line: String,
    /// The new count.
    #[serde(default)]
    value: u32,
}

impl Gpio {
    fn set_count(&mut self, SetCount { line, value }: SetCount) -> Result<Value> {
        let counter = self
            .inputs
            .iter_mut()
            .find(|input| input.name == line)
            .and_then(|input| input.counter.as_mut());
        let counter = counter
            .ok_or_else(|| Error::Invalid(format!("`{line}` is not a line that has `count`")))?;
        Ok(json!({ "previous": std::mem::replace(&mut counter.count, value.into()) }))
    }
}

dinrail_sdk::export!(Gpio);
