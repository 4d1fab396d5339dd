//! The MCP3204. A conversion takes half a millisecond, so the inputs take turns, and its failure
//! faults only them.

use dinrail_board_kit::Rota;
use dinrail_sdk::spi::{Device, MODE_0, SpiDevice};
use dinrail_sdk::{AnalogInput, Error, Inputs, Layout, Request, Result, json};

use crate::config::{Config, Converter, Wiring};

const GRANT: &str = "adc";
const HERTZ: u32 = 50_000;
const START_SINGLE_ENDED: u8 = 0b110;

pub struct Adc {
    pub rota: Rota,
    chip: Option<Device>,
    channels: Vec<(AnalogInput, Converter, Result<f64>)>,
}

fn converters(config: &Config) -> impl Iterator<Item = (&'static str, Converter)> {
    config.used().filter_map(|(name, wiring)| match wiring {
        Wiring::Analog(converter) => Some((name, converter)),
        _ => None,
    })
}

pub fn request(config: &Config) -> Option<Request> {
    let grant = json!({ "spi": "/dev/spidev0.0", "max-hertz": HERTZ, "mode": 0, "safe": "hold" });
    converters(config).next().map(|_| Request::new(GRANT, "Reads the analog inputs", grant))
}

impl Adc {
    pub fn open(config: &Config, layout: &mut Layout) -> Result<Self> {
        let declare = |(name, converter): (&str, Converter)| {
            let channel = layout.analog_input(name).unit("V").range(0.0, converter.rated_volts);
            (channel.add(), converter, Err(Error::unavailable("not read yet")))
        };
        let channels: Vec<_> = converters(config).map(declare).collect();
        let chip = match channels.first().map(|_| Device::open(GRANT, MODE_0, HERTZ)) {
            Some(Err(denied @ Error::Denied(_))) => return Err(denied),
            opened => opened.and_then(Result::ok),
        };
        Ok(Self { rota: Rota::new(channels.len(), config.refresh.0), chip, channels })
    }

    /// Converts the inputs that are due.
    pub fn take_turns(&mut self) {
        self.rota.advance();
        while let Some(index) = self.rota.take() {
            self.channels[index].2 = self.convert(self.channels[index].1);
        }
    }

    pub fn publish(&self, inputs: &mut Inputs) {
        for (channel, _, volts) in &self.channels {
            inputs.update(*channel, volts.as_ref().copied());
        }
    }

    fn convert(&mut self, converter: Converter) -> Result<f64> {
        let mut chip = self.chip.take().map_or_else(|| Device::open(GRANT, MODE_0, HERTZ), Ok)?;
        let mut frame = [START_SINGLE_ENDED, converter.channel << 6, 0];
        chip.transfer_in_place(&mut frame)?;
        self.chip = Some(chip);
        let count = u16::from_be_bytes([frame[1] & 0x0f, frame[2]]);
        Ok(f64::from(u32::from(count) * converter.microvolts_per_count) / 1e6)
    }
}
