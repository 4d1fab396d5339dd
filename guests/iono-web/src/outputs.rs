//! The relays and AO1, which go out together in one request.
//!
//! The board answers 200 whether or not it understood, and says nothing of a restart. So the relays
//! are compared with what it reports, and AO1, which it does not report, is refreshed.

use std::time::Duration;

use dinrail_sdk::{AnalogOutput, DigitalOutput, Layout, Outputs, Result, clock, log};

use crate::api::{self, State};
use crate::config::Config;

const FULL_SCALE: f64 = 10.0;

pub struct Writer {
    relays: Vec<Relay>,
    ao1: Option<AnalogOutput>,
    refresh: Option<Duration>,
    /// The last request, and when it was sent.
    sent: Option<(String, Duration)>,
    /// The board has not been read since.
    unconfirmed: bool,
    /// A relay is not as it was written.
    astray: bool,
}

struct Relay {
    number: usize,
    channel: DigitalOutput,
    written: bool,
    /// It was not as written straight after the write.
    stuck: bool,
}

impl Writer {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let relay = |number| {
            let channel = layout.digital_output(format!("do{number}"));
            let channel = channel.label(format!("Relay {number}")).add();
            Relay { number, channel, written: false, stuck: false }
        };
        Self {
            relays: config.relays().map(relay).collect(),
            ao1: config.has_ao1().then(|| {
                let channel = layout.analog_output("ao1").label("Analog output");
                channel.unit("V").range(0.0, FULL_SCALE).add()
            }),
            refresh: Some(config.refresh.0).filter(|time| config.has_ao1() && !time.is_zero()),
            sent: None,
            unconfirmed: false,
            astray: false,
        }
    }

    pub fn is_unconfirmed(&self) -> bool {
        self.unconfirmed
    }

    /// Whether the relays have moved since they were confirmed.
    pub fn compare(&mut self, state: &State) -> bool {
        if self.sent.is_none() {
            return false;
        }
        let (was_astray, just_written) = (self.astray, std::mem::take(&mut self.unconfirmed));
        self.astray = false;
        for relay in &mut self.relays {
            let differs = state.relays[relay.number - 1] != relay.written;
            relay.stuck = differs && (just_written || relay.stuck);
            self.astray |= differs;
        }
        let moved = self.astray && !was_astray && !just_written;
        if moved {
            log::warn!("the relays have moved: the board has restarted, or has another client");
        }
        moved
    }

    pub fn write(&mut self, outputs: &mut Outputs) -> Result<()> {
        if self.relays.is_empty() && self.ao1.is_none() {
            return Ok(());
        }
        for relay in &mut self.relays {
            relay.written = outputs.get(relay.channel);
            let follows = if relay.stuck { Err("the board did not switch it") } else { Ok(()) };
            outputs.update(relay.channel, follows);
        }
        let levels = self.relays.iter().map(|relay| (relay.number, relay.written));
        let target = api::set_target(levels, self.ao1.map(|ao1| volts(ao1, outputs)));
        let now = clock::now();
        let is_current = |(sent, at): &(String, Duration)| {
            *sent == target && self.refresh.is_none_or(|refresh| now - *at < refresh)
        };
        if self.astray || !self.sent.as_ref().is_some_and(is_current) {
            self.forget();
            api::get(&target)?;
            (self.sent, self.unconfirmed, self.astray) = (Some((target, now)), true, false);
        }
        Ok(())
    }

    pub fn forget(&mut self) {
        self.sent = None;
    }
}

fn volts(ao1: AnalogOutput, outputs: &mut Outputs) -> f64 {
    let wanted = outputs.get(ao1);
    let given = if wanted.is_nan() { 0.0 } else { wanted.clamp(0.0, FULL_SCALE) };
    outputs.update(ao1, if given == wanted { Ok(()) } else { Err("outside 0 to 10 V") });
    given
}
