//! The `modbus` provider: coils, inputs and registers of one unit as channels.
//!
//! A refusal faults only the points that it concerns. A unit that does not answer takes the
//! provider offline, and the fresh one that follows writes every output again.

pub mod address;
pub mod codec;
mod config;
mod grant;
mod link;
mod plan;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

use config::Config;
use dinrail_sdk::modbus::Unit;
use dinrail_sdk::{Inputs, Layout, Outputs, Problems, Provider, Request, Result};
use link::Link;
use reader::Reader;
use writer::Writer;

const GRANT: &str = "link";

/// The provider.
pub struct Modbus {
    /// Absent when no point is configured, and then no grant is needed.
    link: Option<Link>,
    reader: Reader,
    writer: Writer,
}

impl Provider for Modbus {
    const ID: &str = "modbus";
    const NAME: &str = "Modbus";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let request = || {
            Request::new(GRANT, "Reads and writes the configured points", grant::narrowest(config))
        };
        (!config.points.is_empty()).then(request).into_iter().collect()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let unit = (!config.points.is_empty()).then(|| Unit::open(GRANT)).transpose()?;
        Ok(Self {
            link: unit.map(|unit| Link { unit, functions: config.write_functions }),
            reader: Reader::new(&config, layout),
            writer: Writer::new(&config, layout),
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.link.as_ref().map_or(Ok(()), |link| self.reader.read(link, inputs))
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        let Some(link) = &self.link else { return Ok(()) };
        self.writer.write(link, outputs).inspect_err(|_| self.writer.forget())
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.writer.forget();
        self.write_outputs(outputs)
    }
}

dinrail_sdk::export!(Modbus);
