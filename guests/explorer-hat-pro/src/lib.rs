//! The `explorer-hat-pro` provider: a Pimoroni Explorer HAT Pro on a Raspberry Pi's header.

mod adc;
mod board;
mod chip;
mod pins;
mod touch;

use adc::Adc;
use board::Config;
use chip::Chip;
use dinrail_sdk::{Inputs, Layout, Outputs, Problems, Provider, Request, Result};
use pins::Pins;
use touch::Touch;

const PINS: &str = "pins";
const BUS: &str = "bus";

/// The provider. A part with no terminal in use is absent, and needs no grant.
pub struct ExplorerHatPro {
    pins: Option<Pins>,
    touch: Option<Chip<Touch>>,
    adc: Option<Chip<Adc>>,
}

impl Provider for ExplorerHatPro {
    const ID: &str = "explorer-hat-pro";
    const NAME: &str = "Explorer HAT Pro";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let pins = |grant| {
            Request::new(PINS, "Reads the inputs, and drives the outputs, LEDs and motors", grant)
        };
        let bus = |grant| Request::new(BUS, "Reads the touch pads and the analog inputs", grant);
        config.pins_grant().map(pins).into_iter().chain(config.bus_grant().map(bus)).collect()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        Ok(Self {
            pins: Pins::open(PINS, &config, layout)?,
            touch: Touch::new(&config, layout).map(Chip::new).transpose()?,
            adc: Adc::new(&config, layout).map(Chip::new).transpose()?,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.touch.iter_mut().for_each(|touch| touch.read(inputs));
        self.read_levels(inputs)
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.pins.as_mut().map_or(Ok(()), |pins| pins.write(outputs))
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.pins.iter_mut().for_each(Pins::forget);
        self.write_outputs(outputs)
    }

    /// Leaves the pads alone: a tap that the chip has caught belongs to the next scan.
    fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.touch
            .iter_mut()
            .filter(|touch| !touch.was_read())
            .for_each(|touch| touch.read(inputs));
        self.read_levels(inputs)
    }
}

impl ExplorerHatPro {
    /// The lines come last, so that they are the freshest.
    fn read_levels(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.adc.iter_mut().for_each(|adc| adc.read(inputs));
        self.pins.as_ref().map_or(Ok(()), |pins| pins.read(inputs))
    }
}

dinrail_sdk::export!(ExplorerHatPro);
