//! The `can` provider: signals in CAN and CAN FD frames as channels.

mod codec;
mod config;
mod receive;
mod send;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use config::Config;
use dinrail_sdk::can::Bus;
use dinrail_sdk::{Inputs, Layout, Outputs, Problems, Provider, Request, Result, clock, log};
use receive::Incoming;
use send::Outgoing;

const GRANT: &str = "bus";

/// The provider.
pub struct Can {
    /// Absent when no frame is configured, and then no grant is needed.
    bus: Option<Bus>,
    /// By id, and whether that has 29 bits.
    incoming: BTreeMap<(u32, bool), Incoming>,
    outgoing: Vec<Outgoing>,
    /// The frames hold safe values. No writes come in stop, so the reads keep up their cycles.
    is_safe: bool,
}

impl Provider for Can {
    const ID: &str = "can";
    const NAME: &str = "CAN";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let request =
            || Request::new(GRANT, "Receives and sends the configured frames", config.grant());
        (!config.frames.is_empty()).then(request).into_iter().collect()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let frames = |output| config.frames.iter().filter(move |it| it.output == output);
        Ok(Self {
            bus: (!config.frames.is_empty()).then(|| Bus::open(GRANT)).transpose()?,
            incoming: frames(false).map(|it| (it.key(), Incoming::new(it, layout))).collect(),
            outgoing: frames(true).map(|it| Outgoing::new(it, layout)).collect(),
            is_safe: false,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        let Some(bus) = &self.bus else { return Ok(()) };
        let (frames, lost) = bus.take_frames()?;
        if lost > 0 {
            log::warn!("{lost} frames were lost: shorten this provider's `period`");
        }
        for frame in frames.into_iter().filter(|frame| !frame.remote) {
            if let Some(incoming) = self.incoming.get_mut(&(frame.id, frame.extended)) {
                incoming.fresh = Some(frame.data);
            }
        }
        let now = clock::now();
        self.incoming.values_mut().for_each(|incoming| incoming.publish(now, inputs));
        if self.is_safe { self.send_due() } else { Ok(()) }
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.is_safe = false;
        self.outgoing.iter_mut().for_each(|outgoing| outgoing.load(outputs));
        self.send_due()
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.outgoing.iter_mut().for_each(|outgoing| outgoing.urgent = true);
        let outcome = self.write_outputs(outputs);
        self.is_safe = true;
        outcome
    }
}

impl Can {
    /// Tries every frame, so that one which is refused does not keep the rest from going safe.
    fn send_due(&mut self) -> Result<()> {
        let Some(bus) = &self.bus else { return Ok(()) };
        let (now, mut outcome) = (clock::now(), Ok(()));
        for outgoing in &mut self.outgoing {
            outcome = outcome.and(outgoing.take_turn(bus, now));
        }
        outcome
    }
}

dinrail_sdk::export!(Can);
