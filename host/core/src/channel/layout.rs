//! A provider's channels, as it declared them in `initialize`.

use std::collections::HashMap;

use serde::Serialize;

use super::Kind;
use crate::bindings::provider;
use crate::limits;
use crate::text::{NAME_RULE, excerpt, is_name, printable};

/// What a provider says about one channel.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// Its name within the provider.
    pub name: String,
    /// Its type and direction.
    pub kind: Kind,
    /// Its name for people.
    pub label: String,
    /// Empty for a digital channel or a plain number.
    pub unit: String,
    /// The low end of its range. What is written to an output is clamped to it.
    pub min: Option<f64>,
    /// The high end.
    pub max: Option<f64>,
}

impl Description {
    pub(crate) fn clamp(&self, value: f64) -> f64 {
        value.clamp(self.min.unwrap_or(f64::MIN), self.max.unwrap_or(f64::MAX))
    }

    pub(crate) fn near_zero(&self) -> f64 {
        self.clamp(0.0)
    }
}

/// Digital inputs, analog inputs, digital outputs, then analog outputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    channels: Vec<Description>,
    by_name: HashMap<String, usize>,
    counts: [usize; 4],
}

impl Layout {
    /// The error says which rule the plugin broke.
    pub(crate) fn checked(layout: provider::Layout) -> Result<Self, String> {
        let provider::Layout { digital_inputs, analog_inputs, digital_outputs, analog_outputs } =
            layout;
        let counts = [
            digital_inputs.len(),
            analog_inputs.len(),
            digital_outputs.len(),
            analog_outputs.len(),
        ];
        let total: usize = counts.iter().sum();
        if total > limits::CHANNELS {
            return Err(format!(
                "declared {total} channels, over the limit of {}",
                limits::CHANNELS
            ));
        }
        let channels: Vec<Description> =
            (digital_inputs.into_iter().map(digital(Kind::DigitalInput)))
                .chain(analog_inputs.into_iter().map(analog(Kind::AnalogInput)))
                .chain(digital_outputs.into_iter().map(digital(Kind::DigitalOutput)))
                .chain(analog_outputs.into_iter().map(analog(Kind::AnalogOutput)))
                .collect();

        let mut by_name = HashMap::with_capacity(total);
        for (index, Description { name, min, max, .. }) in channels.iter().enumerate() {
            if !is_name(name) {
                return Err(format!(
                    "declared the channel name {}, which is not {NAME_RULE},",
                    excerpt(name)
                ));
            }
            if by_name.insert(name.clone(), index).is_some() {
                return Err(format!("declared the channel {name} twice"));
            }
            let finite = [min, max].into_iter().flatten().all(|end| end.is_finite());
            if !finite || min.zip(*max).is_some_and(|(min, max)| min > max) {
                return Err(format!("declared an impossible range for the channel {name}"));
            }
        }
        Ok(Self { channels, by_name, counts })
    }

    /// Every channel, inputs first.
    pub fn channels(&self) -> &[Description] {
        &self.channels
    }

    /// The channel with this name.
    pub fn get(&self, name: &str) -> Option<&Description> {
        self.index_of(name).map(|index| &self.channels[index])
    }

    pub(crate) fn index_of(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    /// How many channels of this kind there are.
    pub fn count(&self, kind: Kind) -> usize {
        self.counts[kind as usize]
    }

    /// Where the channels of this kind start.
    pub(crate) fn start(&self, kind: Kind) -> usize {
        self.counts[..kind as usize].iter().sum()
    }

    pub(crate) fn input_count(&self) -> usize {
        self.start(Kind::DigitalOutput)
    }

    pub(crate) fn outputs(&self) -> &[Description] {
        &self.channels[self.input_count()..]
    }

    /// A value for each output, in their order, as the plugin takes them.
    pub(crate) fn pack(&self, values: impl IntoIterator<Item = f64>) -> provider::Outputs {
        let mut outputs = provider::Outputs { digital: Vec::new(), analog: Vec::new() };
        self.pack_into(&mut outputs, values.into_iter());
        outputs
    }

    pub(crate) fn pack_into(
        &self,
        into: &mut provider::Outputs,
        mut values: impl Iterator<Item = f64>,
    ) {
        let digital = values.by_ref().take(self.count(Kind::DigitalOutput));
        into.digital.clear();
        into.digital.extend(digital.map(|value| value != 0.0));
        into.analog.clear();
        into.analog.extend(values);
    }
}

fn digital(kind: Kind) -> impl Fn(provider::DigitalChannel) -> Description {
    move |provider::DigitalChannel { name, label }| Description {
        name,
        kind,
        label: printable(&label),
        unit: String::new(),
        min: None,
        max: None,
    }
}

fn analog(kind: Kind) -> impl Fn(provider::AnalogChannel) -> Description {
    move |provider::AnalogChannel { name, label, unit, min, max }| Description {
        name,
        kind,
        label: printable(&label),
        unit: printable(&unit),
        min,
        max,
    }
}

impl From<provider::ChannelKind> for Kind {
    fn from(kind: provider::ChannelKind) -> Self {
        match kind {
            provider::ChannelKind::DigitalInput => Self::DigitalInput,
            provider::ChannelKind::DigitalOutput => Self::DigitalOutput,
            provider::ChannelKind::AnalogInput => Self::AnalogInput,
            provider::ChannelKind::AnalogOutput => Self::AnalogOutput,
        }
    }
}
