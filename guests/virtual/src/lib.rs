//! The `virtual` provider: channels with no hardware behind them. It needs no grant.

mod config;
#[cfg(test)]
mod tests;
mod wave;

use std::collections::BTreeMap;
use std::time::Duration;

use config::{Config, Constant, Kind, number_in};
use dinrail_sdk::{
    AnalogInput, AnalogOutput, DigitalInput, DigitalOutput, Input, Inputs, Layout, Output, Outputs,
    Problems, Provider, Result, clock,
};
use wave::Wave;

/// The provider.
pub struct Virtual {
    digital: Bank<DigitalInput, DigitalOutput>,
    analog: Bank<AnalogInput, AnalogOutput>,
    started: Duration,
}

/// The inputs of one type, by where their values come from.
struct Bank<I: Input, O> {
    /// Emptied by the first read, since an input keeps its value.
    constants: Vec<(I, I::Value)>,
    /// Each with the value last written to its output.
    looped: Vec<(I, O, I::Value)>,
    waves: Vec<(I, Wave)>,
}

impl<I: Input<Value: Default>, O: Output<Value = I::Value>> Bank<I, O> {
    fn numbered(inputs: impl Iterator<Item = I>, looped_to: &[O]) -> Self {
        let mut bank = Self { constants: Vec::new(), looped: Vec::new(), waves: Vec::new() };
        for (number, input) in inputs.enumerate() {
            bank.add(input, looped_to.get(number).copied(), None, None);
        }
        bank
    }

    fn add(&mut self, input: I, from: Option<O>, wave: Option<Wave>, constant: Option<I::Value>) {
        match (from, wave) {
            (Some(output), _) => self.looped.push((input, output, Default::default())),
            (None, Some(wave)) => self.waves.push((input, wave)),
            (None, None) => self.constants.push((input, constant.unwrap_or_default())),
        }
    }

    fn read(&mut self, inputs: &mut Inputs, elapsed: Duration, from_wave: fn(f64) -> I::Value) {
        for (input, value) in std::mem::take(&mut self.constants) {
            inputs.set(input, value);
        }
        for &(input, _, value) in &self.looped {
            inputs.set(input, value);
        }
        for (input, wave) in &self.waves {
            inputs.set(*input, from_wave(wave.at(elapsed)));
        }
    }

    fn write(&mut self, outputs: &Outputs) {
        for (_, output, value) in &mut self.looped {
            *value = outputs.get(*output);
        }
    }
}

/// The outputs of one type, for `from` to find.
struct Sources<'a, O> {
    prefix: &'static str,
    numbered: Vec<O>,
    named: BTreeMap<&'a str, O>,
}

impl<O: Output> Sources<'_, O> {
    fn new(prefix: &'static str, count: u16, mut declare: impl FnMut(String) -> O) -> Self {
        let numbered = (0..count).map(|number| declare(format!("{prefix}{number}"))).collect();
        Self { prefix, numbered, named: BTreeMap::new() }
    }

    fn looped(&self, loop_back: bool) -> &[O] {
        if loop_back { &self.numbered } else { &[] }
    }

    fn find(&self, name: Option<&str>) -> Option<O> {
        self.named.get(name?).or_else(|| self.numbered.get(number_in(self.prefix, name?)?)).copied()
    }
}

impl Provider for Virtual {
    const ID: &str = "virtual";
    const NAME: &str = "Virtual I/O";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let mut switches =
            Sources::new("do", config.digital_outputs, |name| layout.digital_output(name).add());
        let mut levels =
            Sources::new("ao", config.analog_outputs, |name| layout.analog_output(name).add());
        let inputs = (0..config.digital_inputs)
            .map(|number| layout.digital_input(format!("di{number}")).add());
        let mut digital = Bank::numbered(inputs, switches.looped(config.loop_back));
        let inputs = (0..config.analog_inputs)
            .map(|number| layout.analog_input(format!("ai{number}")).add());
        let mut analog = Bank::numbered(inputs, levels.looped(config.loop_back));

        let (outputs, inputs): (Vec<_>, Vec<_>) =
            config.channels.iter().partition(|channel| channel.output);
        for channel in outputs.into_iter().chain(inputs) {
            let (name, label, from) =
                (channel.name.as_str(), &channel.label, channel.from.as_deref());
            let unit = channel.unit.as_deref().unwrap_or_default();
            match (channel.kind, channel.output) {
                (Kind::Digital, true) => {
                    switches.named.insert(name, layout.digital_output(name).label(label).add());
                }
                (Kind::Analog, true) => {
                    let output = layout
                        .analog_output(name)
                        .label(label)
                        .unit(unit)
                        .range(channel.min, channel.max);
                    levels.named.insert(name, output.add());
                }
                (Kind::Digital, false) => {
                    let input = layout.digital_input(name).label(label).add();
                    let on = matches!(channel.value, Some(Constant::Digital(true)));
                    digital.add(input, switches.find(from), Wave::of(channel), Some(on));
                }
                (Kind::Analog, false) => {
                    let input = layout
                        .analog_input(name)
                        .label(label)
                        .unit(unit)
                        .range(channel.min, channel.max);
                    let constant = if let Some(Constant::Analog(value)) = channel.value {
                        Some(value)
                    } else {
                        None
                    };
                    analog.add(input.add(), levels.find(from), Wave::of(channel), constant);
                }
            }
        }
        Ok(Self { digital, analog, started: clock::now() })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        let timeless = self.digital.waves.is_empty() && self.analog.waves.is_empty();
        let elapsed =
            if timeless { Duration::ZERO } else { clock::now().saturating_sub(self.started) };
        self.digital.read(inputs, elapsed, |height| height > 0.5);
        self.analog.read(inputs, elapsed, |height| height);
        Ok(())
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.digital.write(outputs);
        self.analog.write(outputs);
        Ok(())
    }
}

dinrail_sdk::export!(Virtual);
