//! A frame that is received. Each signal is good from a frame that carries it until its timeout.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::time::Duration;

use dinrail_sdk::can::Frame;
use dinrail_sdk::{AnalogInput, DigitalInput, Inputs, Layout};
use dinrail_validity::Validity;

use crate::codec::Codec;
use crate::config::{Message, Signal};
use crate::multiplex::When;
use crate::senders::Senders;

const TIMEOUT: Duration = Duration::from_secs(1);

pub struct Incoming {
    name: String,
    signals: Vec<Received>,
    multiplexers: Vec<Codec>,
    timeout: Option<Duration>,
    /// For a J1939 group.
    senders: Option<Senders>,
    was_published: bool,
}

struct Received {
    codec: Codec,
    input: Input,
    /// Which of the frame's multiplexers must have which values for it to be there.
    conditions: Vec<(usize, When)>,
    /// Those in words.
    carrier: String,
    /// When it last came, unless it is known to be at fault for not coming.
    heard_at: Option<Duration>,
    /// The frames of this read have carried it.
    is_fresh: bool,
}

enum Input {
    Digital(DigitalInput),
    /// With what one raw count is worth.
    Analog(AnalogInput, Validity, f64),
}

impl Incoming {
    pub fn new(message: &Message, layout: &mut Layout) -> Self {
        let mut multiplexers: Vec<&Signal> = Vec::new();
        let mut signals = Vec::new();
        for signal in &message.signals {
            let mut received = Received::new(signal, layout);
            for (multiplexer, when) in message.multiplexers_of(signal) {
                let known = multiplexers.iter().position(|it| it.name == multiplexer.name);
                received.conditions.push((known.unwrap_or(multiplexers.len()), when.clone()));
                multiplexers.extend(known.is_none().then_some(multiplexer));
                let word = if received.carrier.is_empty() { "with" } else { "and" };
                received.carrier += &format!(" {word} {} = {when}", multiplexer.name);
            }
            signals.push(received);
        }
        let timeout = Some(message.timeout.map_or(TIMEOUT, |it| it.0)).filter(|it| !it.is_zero());
        Self {
            name: message.to_string(),
            signals,
            multiplexers: multiplexers.into_iter().map(Signal::codec).collect(),
            timeout,
            senders: message.pgn.map(|_| Senders::new(timeout.unwrap_or(TIMEOUT))),
            was_published: false,
        }
    }

    /// `frames` are those that have come since the last call, oldest first.
    pub fn publish(&mut self, frames: &[&Frame], now: Duration, inputs: &mut Inputs) {
        let is_first = !std::mem::replace(&mut self.was_published, true);
        if let Some([one, other]) = self.senders.as_mut().and_then(|it| it.rivals(frames, now)) {
            let reason =
                format!("{} comes from both source {one} and {other}: set `source`", self.name);
            return self.signals.iter_mut().for_each(|signal| signal.lose(&reason, inputs));
        }
        // Only the newest frame for each state of the multiplexers is worth decoding.
        let mut seen = BTreeSet::new();
        for Frame { data, .. } in frames.iter().rev() {
            let values: Vec<_> = self.multiplexers.iter().map(|it| it.extract(data)).collect();
            if !seen.contains(&values) {
                let carried = |signal: &&mut Received| !signal.is_fresh && signal.is_in(&values);
                self.signals.iter_mut().filter(carried).for_each(|it| it.take(data, inputs));
                seen.insert(values);
            }
            if self.multiplexers.is_empty() {
                break;
            }
        }
        for signal in &mut self.signals {
            let silence = signal.heard_at.map(|at| now - at);
            let expired = self.timeout.filter(|&timeout| silence.is_some_and(|it| it > timeout));
            let (name, carrier) = (&self.name, &signal.carrier);
            if std::mem::take(&mut signal.is_fresh) {
                signal.heard_at = Some(now);
            } else if let Some(timeout) = expired {
                signal.lose(format!("{name}{carrier} has not come for {timeout:?}"), inputs);
            } else if is_first {
                signal.lose(format!("{name}{carrier} has not come yet"), inputs);
            }
        }
    }
}

impl Received {
    fn new(signal: &Signal, layout: &mut Layout) -> Self {
        let input = if signal.is_digital() {
            Input::Digital(layout.digital_input(&signal.name).label(&signal.label).add())
        } else {
            Input::Analog(
                signal.add_analog(layout.analog_input(&signal.name)),
                signal.validity(),
                signal.scale.unwrap_or(1.0),
            )
        };
        let (codec, conditions, carrier) = (signal.codec(), Vec::new(), String::new());
        Self { codec, input, conditions, carrier, heard_at: None, is_fresh: false }
    }

    /// `values` are those of the multiplexers, where the frame is long enough to have them.
    fn is_in(&self, values: &[Option<u64>]) -> bool {
        let holds = |(at, when): &(usize, When)| values[*at].is_some_and(|it| when.contains(it));
        self.conditions.iter().all(holds)
    }

    fn take(&mut self, data: &[u8], inputs: &mut Inputs) {
        self.is_fresh = true;
        match (&self.input, self.codec.decode(data)) {
            (_, None) => self.lose("its frame is too short", inputs),
            (Input::Digital(input), Some((_, value))) => inputs.set(*input, value != 0.0),
            (Input::Analog(input, validity, step), Some((raw, value))) => {
                inputs.update(*input, validity.check(&raw, value, *step));
            }
        }
    }

    fn lose(&mut self, reason: impl Display, inputs: &mut Inputs) {
        self.heard_at = None;
        match self.input {
            Input::Digital(input) => inputs.fault(input, reason),
            Input::Analog(input, ..) => inputs.fault(input, reason),
        }
    }
}
