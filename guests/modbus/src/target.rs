//! Outputs that go to the same addresses, and how their last write went.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_sdk::{AnalogOutput, DigitalOutput, Layout, Outputs};

use crate::address::{Address, Span};
use crate::codec::{Codec, Words};
use crate::config::Config;
use crate::link::{Link, Outcome, RETRY_AFTER, Refusal};
use crate::point::{Point, Shape};
use crate::readback::{Readback, Reading};
use crate::scaling::Scaling;

/// A coil, a number, or registers with some bits that are outputs.
pub struct Target {
    pub span: Span,
    pub state: State,
    pub readback: Readback,
    /// Whether the last repeat of its write got no answer.
    pub was_ignored: bool,
    channels: Vec<Channel>,
    /// The bits that are not outputs, and must stay as they are.
    foreign: Words,
    /// What the outputs last asked for, if that can be written.
    wanted: Option<Wanted>,
    /// How a write went, until the outputs are told.
    news: Option<Result<(), String>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    /// The device lacks what is wanted.
    Pending {
        since: Duration,
    },
    Written,
    /// Written, and due for a refresh.
    Aged,
    Refused {
        retry_at: Duration,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Words(Words),
    /// A value whose words depend on what its scale factor holds at the time.
    Scaled {
        value: f64,
        codec: Codec,
        scaling: Scaling,
        factor: Address,
    },
}

#[derive(Clone, Copy)]
enum Channel {
    Bit(DigitalOutput, u16),
    Number(AnalogOutput, Codec, Scaling, Option<Address>),
}

impl Channel {
    fn declare(point: &Point, layout: &mut Layout) -> Self {
        match point.shape() {
            Shape::Bit { mask } => {
                Self::Bit(point.describe(layout.digital_output(&point.name)), mask)
            }
            Shape::Number(codec, scaling) => {
                let output = point.describe_number(layout.analog_output(&point.name));
                Self::Number(output, codec, scaling, point.scale_factor)
            }
        }
    }
}

impl Target {
    /// Declares the outputs. The targets are in the order of their addresses.
    pub fn all(config: &Config, layout: &mut Layout) -> Vec<Self> {
        let mut targets = BTreeMap::new();
        for (span, point) in config.outputs() {
            let target = targets.entry(span).or_insert_with(|| Self::new(span));
            target.channels.push(Channel::declare(point, layout));
            target.foreign.iter_mut().zip(point.mask()).for_each(|(word, own)| *word &= !own);
        }
        targets.into_values().collect()
    }

    fn new(span: Span) -> Self {
        let mut foreign = Words::default();
        foreign[..span.count()].fill(if span.first.table.holds_bits() { 0 } else { u16::MAX });
        Self {
            span,
            state: State::Written,
            readback: Readback::Unwatched,
            was_ignored: false,
            channels: Vec::new(),
            foreign,
            wanted: None,
            news: None,
        }
    }

    /// Takes the outputs' values, and returns whether that changes what is to be written.
    pub fn load(&mut self, outputs: &Outputs) -> bool {
        let wanted = self.encode(outputs);
        if let Err(reason) = wanted {
            self.news = Some(Err(reason.into()));
        }
        std::mem::replace(&mut self.wanted, wanted.ok()) != self.wanted
    }

    fn encode(&self, outputs: &Outputs) -> Result<Wanted, &'static str> {
        let mut words = Words::default();
        for channel in &self.channels {
            match *channel {
                Channel::Bit(output, mask) => {
                    words[0] |= if outputs.get(output) { mask } else { 0 }
                }
                Channel::Number(output, codec, scaling, factor) => {
                    let value = outputs.get(output);
                    // Zero is the same at any factor, so going safe does not depend on a read.
                    if let Some(factor) = factor.filter(|_| value != 0.0 && !value.is_nan()) {
                        return Ok(Wanted::Scaled { value, codec, scaling, factor });
                    }
                    let own = codec.encode(scaling.raw(value))?;
                    words.iter_mut().zip(own).for_each(|(word, own)| *word |= own);
                }
            }
        }
        Ok(Wanted::Words(words))
    }

    pub fn has_value(&self) -> bool {
        self.wanted.is_some()
    }

    /// What to write, if that takes no read first.
    pub fn words(&self) -> Option<&[u16]> {
        match &self.wanted {
            Some(Wanted::Words(words)) if self.foreign == Words::default() => {
                Some(&words[..self.span.count()])
            }
            _ => None,
        }
    }

    /// Whether `held`, which starts at its address, has other than what is wanted in its own bits.
    pub fn differs(&self, held: &[u16]) -> bool {
        self.wanted != Some(Wanted::Words(self.own(held)))
    }

    /// Whether `held` shows that the unit has lost a value which it confirmed.
    pub fn is_lost(&mut self, held: &[u16], reading: &Reading) -> bool {
        let is_set = matches!(self.wanted, Some(Wanted::Words(words)) if words != Words::default());
        let is_confirmed = matches!(self.state, State::Written | State::Aged);
        if !is_set || !is_confirmed || self.readback == Readback::Unwatched {
            return false;
        }
        if self.own(held) == Words::default() {
            return self.readback.saw_zero(reading, self.span.first.table.holds_bits());
        }
        match self.differs(held) {
            true => self.readback = Readback::Changed,
            false => self.readback.saw_same(reading),
        }
        false
    }

    fn own(&self, held: &[u16]) -> Words {
        let mut own = Words::default();
        for (index, word) in held[..self.span.count()].iter().enumerate() {
            own[index] = word & !self.foreign[index];
        }
        own
    }

    /// What it must read is read just before the write, which leaves the device the least time to change it.
    pub fn write_alone(&self, link: &mut Link) -> Outcome<()> {
        let mut words = match self.wanted {
            None => return Ok(Ok(())),
            Some(Wanted::Words(words)) => words,
            Some(Wanted::Scaled { value, codec, scaling, factor }) => {
                let encode = |held: Vec<u16>| {
                    let words =
                        scaling.with_factor(held[0]).and_then(|it| codec.encode(it.raw(value)));
                    words.map_err(|it| Refusal { reason: it.into(), passing: false, denied: false })
                };
                match link.read(Span::single(factor))?.and_then(encode) {
                    Ok(words) => words,
                    Err(refusal) => return Ok(Err(refusal)),
                }
            }
        };
        if self.foreign != Words::default() {
            let current = match link.read(self.span)? {
                Ok(current) => current,
                Err(refusal) => return Ok(Err(refusal)),
            };
            for ((word, current), foreign) in words.iter_mut().zip(current).zip(self.foreign) {
                *word |= current & foreign;
            }
        }
        link.write(self.span, &words[..self.span.count()])
    }

    pub fn settle(&mut self, outcome: &Result<(), Refusal>, now: Duration) {
        self.was_ignored &= outcome.is_err();
        self.state = match outcome {
            Ok(()) => State::Written,
            Err(refusal) if refusal.passing => State::Pending { since: now },
            Err(_) => State::Refused { retry_at: now + RETRY_AFTER },
        };
        self.news = Some(outcome.as_ref().copied().map_err(|refusal| refusal.reason.clone()));
    }

    pub fn report(&mut self, outputs: &mut Outputs) {
        let is_waiting = matches!(self.state, State::Pending { .. });
        let waiting = || Err("not written yet: the provider's `timeout` ran out first".into());
        let Some(news) = self.news.take().or_else(|| is_waiting.then(waiting)) else { return };
        for channel in &self.channels {
            match *channel {
                Channel::Bit(output, _) => outputs.update(output, news.clone()),
                Channel::Number(output, ..) => outputs.update(output, news.clone()),
            }
        }
    }
}
