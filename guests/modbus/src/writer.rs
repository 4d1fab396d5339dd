//! Writes the outputs that changed, and all of them at the first call and at each refresh.
//!
//! A write covers only addresses that are outputs. When a merged one is refused, its outputs are
//! written one by one in the same call, so that one bad address holds back no other.

use std::time::Duration;

use dinrail_sdk::{AnalogOutput, DigitalOutput, Layout, Outputs, Result, clock};

use crate::address::Span;
use crate::codec::{Codec, Words};
use crate::config::{Config, Point, Shape};
use crate::link::{Link, Outcome, RETRIES_PER_CALL, RETRY_AFTER, Refusal};
use crate::plan::{self, Block, Limits};

pub struct Writer {
    /// In the order of their addresses.
    targets: Vec<Target>,
    limits: Limits,
    refresh: Duration,
    refreshed: Duration,
}

/// A coil, a number, or a register with some bits that are outputs.
struct Target {
    span: Span,
    channels: Vec<Channel>,
    /// The bits of the register that are not outputs, and must stay as they are.
    foreign: u16,
    /// What the outputs last asked for.
    wanted: Words,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Pending,
    Written,
    Refused { retry_at: Duration },
}

#[derive(Clone, Copy)]
enum Channel {
    Bit(DigitalOutput, u16),
    Number(AnalogOutput, Codec),
}

impl Channel {
    fn declare(point: &Point, layout: &mut Layout) -> Self {
        match point.shape() {
            Shape::Bit { mask } => {
                Self::Bit(point.describe(layout.digital_output(&point.name)), mask)
            }
            Shape::Number(codec) => {
                Self::Number(point.describe_number(layout.analog_output(&point.name)), codec)
            }
        }
    }
}

impl Target {
    fn new((span, channels): (Span, Vec<Channel>)) -> Self {
        let mut foreign = if span.first.table.holds_bits() { 0 } else { u16::MAX };
        for channel in &channels {
            foreign &= if let Channel::Bit(_, mask) = channel { !mask } else { 0 };
        }
        Self { span, channels, foreign, wanted: Words::default(), state: State::Pending }
    }

    fn encode(&self, outputs: &Outputs) -> Option<Words> {
        let mut words = Words::default();
        for channel in &self.channels {
            match *channel {
                Channel::Bit(output, mask) => {
                    words[0] |= if outputs.get(output) { mask } else { 0 }
                }
                Channel::Number(output, codec) => words = codec.encode(outputs.get(output))?,
            }
        }
        Some(words)
    }

    fn report(&self, outcome: Result<(), &str>, outputs: &mut Outputs) {
        for channel in &self.channels {
            match *channel {
                Channel::Bit(output, _) => outputs.update(output, outcome),
                Channel::Number(output, _) => outputs.update(output, outcome),
            }
        }
    }

    fn settle(&mut self, outcome: &Result<(), Refusal>, now: Duration, outputs: &mut Outputs) {
        self.state = match outcome {
            Ok(()) => State::Written,
            Err(refusal) if refusal.passing => State::Pending,
            Err(_) => State::Refused { retry_at: now + RETRY_AFTER },
        };
        self.report(outcome.as_ref().copied().map_err(|refusal| refusal.reason.as_str()), outputs);
    }

    /// Foreign bits are read just before the write, which leaves the device the least time to change them.
    fn write_alone(&self, link: &Link) -> Outcome<()> {
        let mut words = self.wanted;
        if self.foreign != 0 {
            match link.read(self.span)? {
                Ok(current) => words[0] |= current[0] & self.foreign,
                Err(refusal) => return Ok(Err(refusal)),
            }
        }
        link.write(self.span, &words[..self.span.count()])
    }
}

impl Writer {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        Self {
            targets: config
                .by_span(true, |point| Channel::declare(point, layout))
                .into_iter()
                .map(Target::new)
                .collect(),
            limits: config.write_limits(),
            refresh: config.refresh.0,
            refreshed: clock::now(),
        }
    }

    /// Makes the next call write every output.
    pub fn forget(&mut self) {
        self.targets.iter_mut().for_each(|target| target.state = State::Pending);
    }

    pub fn write(&mut self, link: &Link, outputs: &mut Outputs) -> Result<()> {
        let now = clock::now();
        let refresh = !self.refresh.is_zero() && now.saturating_sub(self.refreshed) >= self.refresh;
        if refresh {
            self.refreshed = now;
        }

        let (mut together, mut alone, mut retries) = (Vec::new(), Vec::new(), Vec::new());
        for (index, target) in self.targets.iter_mut().enumerate() {
            let Some(words) = target.encode(outputs) else {
                target.state = State::Pending;
                target.report(Err("the value is not a number"), outputs);
                continue;
            };
            let changed = std::mem::replace(&mut target.wanted, words) != words;
            match target.state {
                State::Written if !changed && !refresh => {}
                State::Refused { .. } if changed => alone.push(index),
                State::Refused { retry_at } => {
                    retries.extend((retry_at <= now).then_some((retry_at, index)))
                }
                State::Written | State::Pending => {
                    target.state = State::Pending;
                    if target.foreign == 0 {
                        together.push((index, target.span))
                    } else {
                        alone.push(index)
                    }
                }
            }
        }

        for block in plan::merge(together, self.limits) {
            if !self.write_merged(&block, link, now, outputs)? {
                self.write_each(block.members, link, now, outputs)?;
            }
        }
        // Those that have waited longest go first, so that none starves.
        retries.sort_unstable();
        alone.extend(retries.iter().take(RETRIES_PER_CALL).map(|(_, index)| index));
        self.write_each(alone, link, now, outputs)
    }

    /// Returns whether that dealt with the block.
    fn write_merged(
        &mut self,
        block: &Block,
        link: &Link,
        now: Duration,
        outputs: &mut Outputs,
    ) -> Result<bool> {
        let targets = &mut self.targets[block.members.clone()];
        let words: Vec<_> = targets
            .iter()
            .flat_map(|target| &target.wanted[..target.span.count()])
            .copied()
            .collect();
        let outcome = link.write(block.span, &words)?;
        let settled =
            targets.len() == 1 || outcome.as_ref().err().is_none_or(|refusal| refusal.passing);
        if settled {
            targets.iter_mut().for_each(|target| target.settle(&outcome, now, outputs));
        }
        Ok(settled)
    }

    fn write_each(
        &mut self,
        indices: impl IntoIterator<Item = usize>,
        link: &Link,
        now: Duration,
        outputs: &mut Outputs,
    ) -> Result<()> {
        for index in indices {
            let target = &mut self.targets[index];
            target.settle(&target.write_alone(link)?, now, outputs);
        }
        Ok(())
    }
}
