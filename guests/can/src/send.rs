//! A frame that is sent: at each change, and on a cycle that does not drift.
//!
//! With a multiplexer it is several frames, one for each value.

use std::time::Duration;

use dinrail_sdk::can::{Bus, Frame};
use dinrail_sdk::{AnalogOutput, DigitalOutput, Layout, Outputs, Result};

use crate::codec::Codec;
use crate::config::{Message, Signal};
use crate::ids::Ids;

const CYCLE: Duration = Duration::from_millis(100);

pub struct Outgoing {
    pages: Vec<Page>,
    cycle: Option<Duration>,
    on_change: bool,
    due: Duration,
    last_turn: Duration,
}

/// The frame for one value of the multiplexer.
struct Page {
    frame: Frame,
    signals: Vec<(Codec, Output)>,
    /// It goes out at the next turn, whatever the cycle.
    urgent: bool,
}

#[derive(Clone, Copy)]
enum Output {
    Digital(DigitalOutput),
    Analog(AnalogOutput),
}

impl Outgoing {
    pub fn new(message: &Message, layout: &mut Layout) -> Self {
        let declare = |signal: &Signal| {
            if signal.is_digital() {
                Output::Digital(layout.digital_output(&signal.name).label(&signal.label).add())
            } else {
                Output::Analog(signal.add_analog(layout.analog_output(&signal.name)))
            }
        };
        let outputs: Vec<_> = message.outputs().map(declare).collect();
        let Ids { id, extended, .. } = message.ids();
        let page = |value| {
            let carried = message.outputs().zip(&outputs).filter(|(it, _)| it.is_sent_with(value));
            Page {
                frame: Frame { extended, fd: message.fd, ..Frame::new(id, message.blank(value)) },
                signals: carried.map(|(signal, output)| (signal.codec(), *output)).collect(),
                urgent: true,
            }
        };
        let cycle = message.cycle.map_or(CYCLE, |it| it.0);
        Self {
            pages: message.sent_values().into_iter().map(page).collect(),
            cycle: (!cycle.is_zero()).then_some(cycle),
            on_change: message.on_change.unwrap_or(true),
            due: Duration::ZERO,
            last_turn: Duration::ZERO,
        }
    }

    /// Has all of it go out at the next turn.
    pub fn hurry(&mut self) {
        self.pages.iter_mut().for_each(|page| page.urgent = true);
    }

    pub fn load(&mut self, outputs: &mut Outputs) {
        for page in &mut self.pages {
            let (before, data) = (page.frame.data.clone(), &mut page.frame.data);
            for &(codec, output) in &page.signals {
                match output {
                    Output::Digital(it) => {
                        outputs.update(it, codec.encode(outputs.get(it).into(), data))
                    }
                    Output::Analog(it) => outputs.update(it, codec.encode(outputs.get(it), data)),
                }
            }
            page.urgent |= self.on_change && *data != before;
        }
    }

    /// Sends at the turn nearest to the time due, so that a turn which is a little early does not
    /// make the frame a whole period late.
    pub fn take_turn(&mut self, bus: &Bus, now: Duration) -> Result<()> {
        let period = now - std::mem::replace(&mut self.last_turn, now);
        let cycle = self.cycle.filter(|&cycle| now + period.min(cycle) / 2 >= self.due);
        let mut outcome = Ok(());
        for page in self.pages.iter_mut().filter(|page| page.urgent || cycle.is_some()) {
            outcome = outcome.and(bus.send(&page.frame).map(|()| page.urgent = false));
        }
        outcome?;
        if let Some(cycle) = cycle {
            let is_far_behind = now.saturating_sub(self.due) >= cycle;
            self.due = (if is_far_behind { now } else { self.due }).saturating_add(cycle);
        }
        Ok(())
    }
}
