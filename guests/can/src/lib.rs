//! The `can` provider: signals in CAN and CAN FD frames as channels.

mod codec;
mod config;
mod ids;
mod multiplex;
mod receive;
mod send;
mod senders;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use config::Config;
use dinrail_sdk::can::Bus;
use dinrail_sdk::{Inputs, Layout, Outputs, Problems, Provider, Request, Result, clock, log};
use ids::Ids;
use receive::Incoming;
use send::Outgoing;

const GRANT: &str = "bus";

/// The provider.
pub struct Can {
    /// Absent when no frame is configured, and then no grant is needed.
    bus: Option<Bus>,
    incoming: BTreeMap<Ids, Incoming>,
    /// Those of `incoming`. There are few, so a frame is looked up once for each.
    masks: BTreeSet<u32>,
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
            incoming: frames(false).map(|it| (it.ids(), Incoming::new(it, layout))).collect(),
            masks: frames(false).map(|it| it.ids().mask).collect(),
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
        let mut fresh = BTreeMap::<Ids, Vec<_>>::new();
        for frame in frames.iter().filter(|frame| !frame.remote) {
            let candidates = self.masks.iter().map(|mask| Ids::like(frame, *mask));
            for ids in candidates.filter(|ids| self.incoming.contains_key(ids)) {
                fresh.entry(ids).or_default().push(frame);
            }
        }
        let now = clock::now();
        for (ids, incoming) in &mut self.incoming {
            incoming.publish(fresh.get(ids).map_or(&[], Vec::as_slice), now, inputs);
        }
        if self.is_safe { self.send_due() } else { Ok(()) }
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.is_safe = false;
        self.outgoing.iter_mut().for_each(|outgoing| outgoing.load(outputs));
        self.send_due()
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.outgoing.iter_mut().for_each(Outgoing::hurry);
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
