//! A frame that is received. Its signals are good from its arrival until its timeout.

use std::time::Duration;

use dinrail_sdk::{AnalogInput, DigitalInput, Inputs, Layout};

use crate::codec::Codec;
use crate::config::{Message, Signal};

const TIMEOUT: Duration = Duration::from_secs(1);

pub struct Incoming {
    id: String,
    signals: Vec<(Codec, Input)>,
    timeout: Option<Duration>,
    /// The newest data, until it is published.
    pub fresh: Option<Vec<u8>>,
    /// When its signals were last good, unless they are known to be at fault.
    heard_at: Option<Duration>,
    was_published: bool,
}

#[derive(Clone, Copy)]
enum Input {
    Digital(DigitalInput),
    Analog(AnalogInput),
}

impl Incoming {
    pub fn new(message: &Message, layout: &mut Layout) -> Self {
        let declare = |signal: &Signal| {
            let input = if signal.is_digital() {
                Input::Digital(layout.digital_input(&signal.name).label(&signal.label).add())
            } else {
                Input::Analog(signal.add_analog(layout.analog_input(&signal.name)))
            };
            (signal.codec(), input)
        };
        let timeout = message.timeout.map_or(TIMEOUT, |timeout| timeout.0);
        Self {
            id: message.spelt_id(),
            signals: message.signals.iter().map(declare).collect(),
            timeout: (!timeout.is_zero()).then_some(timeout),
            fresh: None,
            heard_at: None,
            was_published: false,
        }
    }

    pub fn publish(&mut self, now: Duration, inputs: &mut Inputs) {
        let id = &self.id;
        let is_first = !std::mem::replace(&mut self.was_published, true);
        let expired = self.timeout.filter(|&it| self.heard_at.is_some_and(|at| now - at > it));
        if let Some(data) = self.fresh.take() {
            self.heard_at = Some(now);
            self.update(inputs, |codec| codec.decode(&data));
        } else if let Some(timeout) = expired {
            self.heard_at = None;
            let reason = format!("frame {id} has not come for {timeout:?}");
            self.update(inputs, |_| Err(&reason));
        } else if is_first {
            let reason = format!("frame {id} has not come yet");
            self.update(inputs, |_| Err(&reason));
        }
    }

    fn update<'a>(&self, inputs: &mut Inputs, read: impl Fn(Codec) -> Result<f64, &'a str>) {
        for &(codec, input) in &self.signals {
            match input {
                Input::Digital(input) => inputs.update(input, read(codec).map(|it| it != 0.0)),
                Input::Analog(input) => inputs.update(input, read(codec)),
            }
        }
    }
}
