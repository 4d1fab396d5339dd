//! Inputs that come from the same addresses at the same period, and how old their values are.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_sdk::{AnalogInput, DigitalInput, Inputs, Layout};
use dinrail_validity::Validity;

use crate::address::{Address, Span};
use crate::codec::Codec;
use crate::config::Config;
use crate::point::{Point, Shape};
use crate::scaling::Scaling;

pub struct Source {
    pub span: Span,
    pub period: Duration,
    /// A scale factor that does not fit in the same request.
    pub far_factor: Option<Address>,
    /// When it is to be read next.
    pub due: Duration,
    /// When the call that read its values began. `None` while it has none.
    pub read_at: Option<Duration>,
    /// How many calls have left it unread since it fell due.
    pub calls_missed: usize,
    /// Whether it stays out of one request with the source before it.
    pub starts_block: bool,
    channels: Vec<Channel>,
}

enum Channel {
    Bit(DigitalInput, u16),
    Number(AnalogInput, Number),
}

struct Number {
    at: Address,
    codec: Codec,
    scaling: Scaling,
    factor: Option<Address>,
    validity: Validity,
}

impl Channel {
    fn declare(point: &Point, layout: &mut Layout) -> Self {
        match point.shape() {
            Shape::Bit { mask } => {
                Self::Bit(point.describe(layout.digital_input(&point.name)), mask)
            }
            Shape::Number(codec, scaling) => {
                let (at, factor, validity) = (point.at, point.scale_factor, point.validity());
                let input = point.describe_number(layout.analog_input(&point.name));
                Self::Number(input, Number { at, codec, scaling, factor, validity })
            }
        }
    }
}

impl Source {
    /// Declares the inputs. The sources are in the order of their periods, then of their addresses.
    pub fn all(config: &Config, layout: &mut Layout) -> Vec<Self> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (span, far_factor, point) in config.inputs() {
            let channel = Channel::declare(point, layout);
            groups.entry((point.period(), span, far_factor)).or_default().push(channel);
        }
        let source = |((period, span, far_factor), channels)| {
            let (due, read_at, starts_block) = (Duration::ZERO, None, false);
            Self { span, period, far_factor, due, read_at, calls_missed: 0, starts_block, channels }
        };
        groups.into_iter().map(source).collect()
    }

    /// `words` start with those of its span, and `far` is what its far factor holds.
    pub fn update(&mut self, words: &[u16], far: Option<u16>, now: Duration, inputs: &mut Inputs) {
        for channel in &self.channels {
            match channel {
                Channel::Bit(input, mask) => inputs.set(*input, words[0] & mask != 0),
                Channel::Number(input, Number { at, codec, scaling, factor, validity }) => {
                    let factor = far.or_else(|| factor.map(|at| words[self.span.index(at)]));
                    let scaling = factor.map_or(Ok(*scaling), |it| scaling.with_factor(it));
                    match (codec.decode(&words[self.span.index(*at)..]), scaling) {
                        (Ok(raw), Ok(scaling)) => inputs.update(
                            *input,
                            validity.check(&raw, scaling.value(raw.number), scaling.step()),
                        ),
                        (Err(reason), _) | (_, Err(reason)) => inputs.fault(*input, reason),
                    }
                }
            }
        }
        (self.read_at, self.calls_missed) = (Some(now), 0);
        // It keeps its rhythm, but does not catch up on reads that it missed.
        let next = self.due.saturating_add(self.period);
        self.due =
            if next > now && self.due <= now { next } else { now.saturating_add(self.period) };
    }

    /// Faults its inputs, and leaves it due.
    pub fn fault(&mut self, reason: &str, now: Duration, inputs: &mut Inputs) {
        for channel in &self.channels {
            match channel {
                Channel::Bit(input, _) => inputs.fault(*input, reason),
                Channel::Number(input, _) => inputs.fault(*input, reason),
            }
        }
        (self.read_at, self.due) = (None, now);
    }
}
