//! A channel of any kind, as the program has bound it.

use dinrail_exchange::{Binding, Kind, Moment, Quality, Reading};
use dinrail_host::{Error, Host, Image, Input, Output, Sample};

pub(super) enum Handle {
    DigitalInput(Input<bool>),
    AnalogInput(Input<f64>),
    DigitalOutput(Output<bool>),
    AnalogOutput(Output<f64>),
}

impl Handle {
    pub(super) fn new(host: &Host, Binding { name, kind }: &Binding) -> Result<Self, Error> {
        match kind {
            Kind::DigitalInput => host.input(name).map(Self::DigitalInput),
            Kind::AnalogInput => host.input(name).map(Self::AnalogInput),
            Kind::DigitalOutput => host.output(name).map(Self::DigitalOutput),
            Kind::AnalogOutput => host.output(name).map(Self::AnalogOutput),
        }
    }

    pub(super) fn read(&self, image: &Image) -> Reading {
        match self {
            Self::DigitalInput(input) => reading(image.read(input)),
            Self::AnalogInput(input) => reading(image.read(input)),
            Self::DigitalOutput(output) => reading(image.written(output)),
            Self::AnalogOutput(output) => reading(image.written(output)),
        }
    }

    /// A value and when it was worked out. `None` asks for the safe value.
    pub(super) fn write(&self, image: &mut Image, value: Option<(f64, Moment)>) {
        match (self, value.map(|(value, stamp)| (value, Moment::now() - stamp))) {
            (Self::DigitalOutput(output), Some((value, age))) => {
                image.write_aged(output, value != 0.0, age)
            }
            (Self::DigitalOutput(output), None) => image.write_safe(output),
            (Self::AnalogOutput(output), Some((value, age))) => {
                image.write_aged(output, value, age)
            }
            (Self::AnalogOutput(output), None) => image.write_safe(output),
            (Self::DigitalInput(_) | Self::AnalogInput(_), _) => {}
        }
    }
}

fn reading(sample: Sample<impl Into<f64>>) -> Reading {
    let quality = match sample.quality {
        dinrail_host::Quality::Good => Quality::Good,
        dinrail_host::Quality::Fault => Quality::Fault,
        dinrail_host::Quality::Forced => Quality::Forced,
        dinrail_host::Quality::Simulated => Quality::Simulated,
        _ => Quality::Stale,
    };
    Reading { value: sample.value.map_or(0.0, Into::into), quality, age: sample.age }
}
