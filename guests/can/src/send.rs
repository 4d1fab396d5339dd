//! A frame that is sent: at each change, and on a cycle that does not drift.

use std::time::Duration;

use dinrail_sdk::can::{Bus, Frame};
use dinrail_sdk::{AnalogOutput, DigitalOutput, Layout, Outputs, Result};

use crate::codec::Codec;
use crate::config::{Message, Signal};

const CYCLE: Duration = Duration::from_millis(100);

pub struct Outgoing {
    frame: Frame,
    signals: Vec<(Codec, Output)>,
    cycle: Option<Duration>,
    on_change: bool,
    /// It goes out at the next turn, whatever its cycle.
    pub urgent: bool,
    due: Duration,
    last_turn: Duration,
}

#[derive(Clone, Copy)]
enum Output {
    Digital(DigitalOutput),
    Analog(AnalogOutput),
}

impl Outgoing {
    pub fn new(message: &Message, layout: &mut Layout) -> Self {
        let declare = |signal: &Signal| {
            let output = if signal.is_digital() {
                Output::Digital(layout.digital_output(&signal.name).label(&signal.label).add())
            } else {
                Output::Analog(signal.add_analog(layout.analog_output(&signal.name)))
            };
            (signal.codec(), output)
        };
        let ((id, extended), cycle) = (message.key(), message.cycle.map_or(CYCLE, |it| it.0));
        Self {
            frame: Frame { extended, fd: message.fd, ..Frame::new(id, message.blank()) },
            signals: message.signals.iter().map(declare).collect(),
            cycle: (!cycle.is_zero()).then_some(cycle),
            on_change: message.on_change.unwrap_or(true),
            urgent: true,
            due: Duration::ZERO,
            last_turn: Duration::ZERO,
        }
    }

    pub fn load(&mut self, outputs: &mut Outputs) {
        let (before, data) = (self.frame.data.clone(), &mut self.frame.data);
        for &(codec, output) in &self.signals {
            match output {
                Output::Digital(it) => {
                    outputs.update(it, codec.encode(outputs.get(it).into(), data))
                }
                Output::Analog(it) => outputs.update(it, codec.encode(outputs.get(it), data)),
            }
        }
        self.urgent |= self.on_change && *data != before;
    }

    /// Sends at the turn nearest to the time due, so that a turn which is a little early does not
    /// make the frame a whole period late.
    pub fn take_turn(&mut self, bus: &Bus, now: Duration) -> Result<()> {
        let period = now - std::mem::replace(&mut self.last_turn, now);
        let cycle = self.cycle.filter(|&cycle| now + period.min(cycle) / 2 >= self.due);
        if self.urgent || cycle.is_some() {
            bus.send(&self.frame)?;
            self.urgent = false;
        }
        if let Some(cycle) = cycle {
            let is_far_behind = now.saturating_sub(self.due) >= cycle;
            self.due = (if is_far_behind { now } else { self.due }).saturating_add(cycle);
        }
        Ok(())
    }
}
