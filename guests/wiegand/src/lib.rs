//! The `wiegand` provider. It works from the kernel's timestamps, so the scan's own timing does
//! not matter.

mod config;
mod decoder;
#[cfg(test)]
mod tests;

use std::time::Duration;

use config::Config;
use decoder::{Decoder, Outcome};
use dinrail_board_kit::wiegand::Reporter;
use dinrail_sdk::gpio::Lines;
use dinrail_sdk::{Inputs, Layout, Problems, Provider, Request, Result, clock, json};

const GRANT: &str = "pins";

/// The provider.
pub struct Wiegand {
    lines: Lines,
    readers: Vec<Reader>,
    was_read: bool,
}

struct Reader {
    /// D0 and D1.
    lines: [u32; 2],
    decoder: Decoder,
    reporter: Reporter,
    /// Whether the last scan found a line low with nothing being sent.
    was_low: bool,
}

impl Reader {
    fn finish(&mut self, now: Duration) {
        match self.decoder.finish(now) {
            Some(Outcome::Frame { bits, value }) => self.reporter.frame(bits, value),
            Some(Outcome::Noise(reason)) => self.reporter.noise(reason),
            None => {}
        }
    }
}

impl Provider for Wiegand {
    const ID: &str = "wiegand";
    const NAME: &str = "Wiegand readers";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let offsets: Vec<_> = config.lines().iter().map(|line| line.offset).collect();
        let grant = json!({ "gpio": null, "inputs": offsets });
        vec![Request::new(GRANT, "Times the pulses on each reader's two lines", grant)]
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let lines = Lines::open(GRANT, &config.lines(), &[])?;
        let reader = |reader: &config::Reader| Reader {
            lines: [reader.d0.0, reader.d1.0],
            decoder: Decoder::new(reader, clock::now()),
            reporter: Reporter::new(&reader.name, &reader.bits, layout),
            was_low: false,
        };
        Ok(Self { lines, readers: config.readers.iter().map(reader).collect(), was_read: false })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        // In a hot swap the first read runs beside the old instance, which reports its own frames.
        if !std::mem::replace(&mut self.was_read, true) {
            self.lines.read()?;
            self.readers.iter().for_each(|reader| reader.reporter.publish(None, inputs));
            return Ok(());
        }
        // The time first: a silence counts only if the edges of all of it are in hand.
        let now = clock::now();
        let levels = self.lines.read()?;
        let (mut edges, lost) = self.lines.take_edges()?;
        // Each line has its own interrupt, so the queue can be out of order.
        edges.sort_by_key(|edge| edge.at_ns);
        for (index, reader) in self.readers.iter_mut().enumerate() {
            if lost > 0 {
                reader.decoder.spoil(edges.first().map_or(now, |edge| edge.at()));
            }
            for edge in &edges {
                if let Some(bit) = reader.lines.iter().position(|line| *line == edge.offset) {
                    reader.finish(edge.at());
                    reader.decoder.edge(bit == 1, edge.rising, edge.at());
                }
            }
            reader.finish(now);

            let is_low = reader.decoder.is_idle() && levels >> (2 * index) & 0b11 != 0b11;
            let is_stuck = std::mem::replace(&mut reader.was_low, is_low) && is_low;
            let trouble = is_stuck.then_some("a line stays low: check the wiring and the supply");
            reader.reporter.publish(trouble, inputs);
        }
        Ok(())
    }
}

dinrail_sdk::export!(Wiegand);
