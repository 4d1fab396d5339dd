//! One file that is read, and its last reading.

use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{AnalogInput, DigitalInput, Inputs, Layout, Result};

use super::{Doubt, GRANT, Reading, Scale, Sensor, Settings, Trouble};

pub struct Input {
    pub settings: Settings,
    /// Wide enough for a 64-bit counter and for a negative number.
    pub last: Result<i128, Trouble>,
    file: Attribute,
    channels: Channels,
    doubt: Option<Doubt>,
}

enum Channels {
    State(DigitalInput),
    Number(AnalogInput, Scale),
    Status(Vec<(u8, DigitalInput)>),
}

impl Input {
    pub fn open(sensor: Sensor, layout: &mut Layout) -> Result<Self> {
        let channels = match sensor.reading {
            Reading::State(name) => Channels::State(layout.digital_input(name).add()),
            Reading::Number(name, scale) => {
                let (min, max) = scale.range.unzip();
                let channel = layout.analog_input(name).unit(scale.unit).range(min, max);
                Channels::Number(channel.add(), scale)
            }
            Reading::Status(flags) => {
                let declare = |(bit, name)| (bit, layout.digital_input(name).add());
                Channels::Status(flags.into_iter().map(declare).collect())
            }
        };
        Ok(Self {
            settings: Settings::open(sensor.setup)?,
            last: Err(Trouble::Reported("not read yet".into())),
            file: Attribute::open(GRANT, &sensor.path)?,
            channels,
            doubt: sensor.doubt,
        })
    }

    /// Reads the file. An error means that it gave no answer at all.
    pub fn refresh(&mut self, may_write: bool) -> Result<()> {
        self.last = self.settings.ensure(may_write).and_then(|()| {
            let text = self.file.read_text()?;
            text.parse().map_err(|_| Trouble::Reported(format!("it reads `{text:.40}`")))
        });
        match &self.last {
            Err(Trouble::Silent(error)) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub fn is_status(&self) -> bool {
        matches!(self.channels, Channels::Status(_))
    }

    pub fn publish(&self, status: &Result<i128, Trouble>, inputs: &mut Inputs) {
        let number =
            self.last.clone().and_then(|number| vouch(self.doubt, status).map(|()| number));
        match &self.channels {
            Channels::State(channel) => inputs.update(*channel, number.and_then(state)),
            Channels::Number(channel, scale) => {
                inputs.update(*channel, number.and_then(|number| measure(number, scale)));
            }
            Channels::Status(flags) => {
                for (bit, channel) in flags {
                    inputs.update(*channel, number.as_ref().map(|flags| flags >> bit & 1 == 1));
                }
            }
        }
    }
}

/// Fails if the board's status disowns a terminal, or is not known.
pub fn vouch(doubt: Option<Doubt>, status: &Result<i128, Trouble>) -> Result<(), Trouble> {
    match doubt {
        Some((bit, reason)) if status.clone()? >> bit & 1 == 1 => {
            Err(Trouble::Reported(reason.into()))
        }
        _ => Ok(()),
    }
}

fn state(number: i128) -> Result<bool, Trouble> {
    match number {
        0 | 1 => Ok(number == 1),
        -1 => Err(Trouble::Reported("it has not been stable for its debounce time yet".into())),
        _ => Err(Trouble::Reported(format!("it reads `{number}`"))),
    }
}

fn measure(number: i128, scale: &Scale) -> Result<f64, Trouble> {
    let (value, unit) = (number as f64 / scale.steps, scale.unit);
    match scale.range {
        Some((min, max)) if (value - value.clamp(min, max)).abs() > (max - min) * 0.05 => {
            Err(Trouble::Reported(format!("{value} {unit} is outside {min} to {max} {unit}")))
        }
        _ => Ok(value),
    }
}
