//! One slow step in a round of reads.

use std::fmt::Display;

use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{AnalogInput, DigitalInput, Input, Inputs, Layout, Result, log};

use crate::config::{Dht, Kind, Point, Thermometer};
use crate::file::File;
use crate::owfs::client::{self, Client};
use crate::{dht, owfs, w1};

pub enum Job {
    /// Starts every thermometer of one master. With whether that has failed before.
    Convert(File, bool),
    Thermometer(String, File, Guarded<AnalogInput>),
    Dht(dht::Sensor, [Guarded<AnalogInput>; 2]),
    Number(String, Guarded<AnalogInput>),
    State(String, Guarded<DigitalInput>),
    /// The output with this index.
    ReadBack(usize),
}

/// An input that keeps its value through a few bad readings.
pub struct Guarded<C> {
    channel: C,
    attempts: u8,
    /// None are left before the first good reading, since there is no value to keep.
    left: u8,
}

impl<C: Input> Guarded<C> {
    fn new(channel: C, attempts: u8) -> Self {
        Self { channel, attempts, left: 0 }
    }

    fn update(&mut self, reading: Result<C::Value, impl Display>, inputs: &mut Inputs) {
        self.left = if reading.is_ok() { self.attempts } else { self.left.saturating_sub(1) };
        if reading.is_ok() || self.left == 0 {
            inputs.update(self.channel, reading);
        }
    }
}

impl Job {
    pub fn convert(master: u8) -> Result<Self> {
        Ok(Self::Convert(File::open(w1::GRANT, w1::bulk_path(master))?, false))
    }

    pub fn thermometer(sensor: Thermometer, attempts: u8, layout: &mut Layout) -> Result<Self> {
        let file = File::open(w1::GRANT, w1::sensor_path(&sensor.id))?;
        let channel = layout.analog_input(sensor.name).label(sensor.label).unit("°C").add();
        Ok(Self::Thermometer(sensor.id, file, Guarded::new(channel, attempts)))
    }

    pub fn dht(sensor: &Dht, attempts: u8, layout: &mut Layout) -> Result<Self> {
        let channels = [("temperature", "°C"), ("humidity", "%")].map(|(part, unit)| {
            let channel = layout.analog_input(format!("{}-{part}", sensor.name)).unit(unit);
            Guarded::new(channel.add(), attempts)
        });
        Ok(Self::Dht(dht::Sensor::open(sensor)?, channels))
    }

    pub fn point(point: Point, attempts: u8, layout: &mut Layout) -> Self {
        let Point { name, path, label, kind, unit, .. } = point;
        if kind == Kind::Digital {
            let channel = layout.digital_input(name).label(label).add();
            return Self::State(path, Guarded::new(channel, attempts));
        }
        let unit = unit.or(owfs::is_temperature(&path).then(|| "°C".into())).unwrap_or_default();
        let channel = layout.analog_input(name).label(label).unit(unit).add();
        Self::Number(path, Guarded::new(channel, attempts))
    }

    /// Fails only if the OWFS server is out of reach.
    pub fn run(
        &mut self,
        client: Client,
        outputs: &mut [owfs::Output],
        inputs: &mut Inputs,
    ) -> Result<()> {
        match self {
            Self::Convert(file, has_failed) => {
                let outcome = file.with(|file| file.write(w1::TRIGGER));
                if let (Err(error), false) = (&outcome, *has_failed) {
                    log::warn!("the thermometers convert one by one, as `bulk` failed: {error}");
                }
                *has_failed = outcome.is_err();
            }
            Self::Thermometer(id, file, input) => {
                let text = file.with(Attribute::read_text);
                input.update(text.and_then(|text| w1::celsius(id, &text)), inputs);
            }
            Self::Dht(sensor, channels) => {
                let Some(reading) = sensor.read() else { return Ok(()) };
                for (index, input) in channels.iter_mut().enumerate() {
                    input.update(reading.as_ref().map(|values| values[index]), inputs);
                }
            }
            Self::Number(path, input) => {
                let answer = client.ask(&client::read(path))?;
                input.update(answer.and_then(|text| owfs::number(path, &text)), inputs);
            }
            Self::State(path, input) => {
                let answer = client.ask(&client::read(path))?;
                input.update(answer.and_then(|text| owfs::state(&text)), inputs);
            }
            Self::ReadBack(index) => outputs[*index].read_back(client)?,
        }
        Ok(())
    }
}
