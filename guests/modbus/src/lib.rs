//! The `modbus` provider: coils, inputs and registers of one unit as channels.
//!
//! A request that is refused or ignored faults only the points that it concerns. A unit that
//! answers nothing takes the provider offline, and the fresh one that follows writes every output again.

pub mod address;
pub mod codec;
mod config;
mod grant;
mod link;
mod pace;
mod plan;
mod point;
mod probe;
mod readback;
mod reader;
pub mod scaling;
mod source;
mod strings;
mod target;
#[cfg(test)]
mod tests;
mod watchdog;
mod writer;

use std::collections::BTreeMap;

use config::Config;
use dinrail_sdk::config::Empty;
use dinrail_sdk::modbus::Unit;
use dinrail_sdk::{Commands, Inputs, Layout, Outputs, Problems, Provider, Request, Result};
use link::Link;
use reader::Reader;
use watchdog::Watchdog;
use writer::Writer;

const GRANT: &str = "link";

/// The provider.
pub struct Modbus {
    /// Absent when nothing is configured, and then no grant is needed.
    link: Option<Link>,
    reader: Reader,
    writer: Writer,
    watchdog: Option<Watchdog>,
    strings: Vec<strings::Text>,
    max_registers: u16,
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
        config.uses_device().then(request).into_iter().collect()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let unit = config.uses_device().then(|| Unit::open(GRANT)).transpose()?;
        Ok(Self {
            link: unit.map(|unit| Link::new(unit, config.write_functions)),
            reader: Reader::new(&config, layout),
            writer: Writer::new(&config, layout),
            watchdog: config.watchdog.map(Watchdog::new),
            strings: config.strings,
            max_registers: config.max_registers,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        let Some(link) = &mut self.link else { return Ok(()) };
        if let Some(watchdog) = &mut self.watchdog {
            watchdog.serve(link)?;
            if self.writer.is_safe && watchdog.needs_reset(link) {
                go_safe(link, &mut self.writer, Some(watchdog))?;
                watchdog.serve(link)?;
            }
            watchdog.check(link)?;
        }
        self.writer.refresh(link)?;
        // One from a self-test may be older than the last write.
        self.reader.probe.answer = None;
        self.reader.read(link, inputs)?;
        self.writer.ignores_reads = self.reader.probe.is_ignored();
        let Some((span, held, reading)) = self.reader.probe.answer.take() else { return Ok(()) };
        self.writer.compare(span, &held, &reading)
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        let Some(link) = &mut self.link else { return Ok(()) };
        let check = |link: &Link| self.watchdog.as_ref().map_or(Ok(()), |it| it.check(link));
        self.writer.load(outputs, false);
        // A repeat would switch on again what a tripped watchdog has switched off.
        let repeat = check(link).is_ok();
        self.writer.write(link, repeat)?;
        if self.writer.has_changed {
            self.reader.probe.note_change();
        }
        self.writer.report(outputs);
        check(link)
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        let Some(link) = &mut self.link else { return Ok(()) };
        self.writer.load(outputs, true);
        go_safe(link, &mut self.writer, self.watchdog.as_mut())?;
        self.writer.report(outputs);
        Ok(())
    }

    fn commands(commands: &mut Commands<Self>) {
        let summary = "Reads the configured strings, such as a serial number";
        commands.add("strings", summary, |modbus, Empty {}| modbus.read_strings());
    }

    /// Only reads: in a command, the host would let a refresh reach the outputs that hold.
    fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.read_strings()?;
        self.link.as_mut().map_or(Ok(()), |link| self.reader.read(link, inputs))
    }
}

impl Modbus {
    fn read_strings(&mut self) -> Result<BTreeMap<String, String>> {
        let Some(link) = &mut self.link else { return Ok(BTreeMap::new()) };
        strings::read(&self.strings, link, self.max_registers)
    }
}

/// The safe values go before a reset, for a device that would bring back its last outputs, and
/// after it, for one that takes no write until then.
fn go_safe(link: &mut Link, writer: &mut Writer, watchdog: Option<&mut Watchdog>) -> Result<()> {
    writer.write_all(link)?;
    let Some(watchdog) = watchdog.filter(|watchdog| watchdog.needs_reset(link)) else {
        return Ok(());
    };
    watchdog.reset(link)?;
    writer.write_all(link)?;
    watchdog.check(link)
}

dinrail_sdk::export!(Modbus);
