//! Reads the inputs in as few requests as the device and the grant accept.
//!
//! A refused request is halved until the points at fault stand alone. Those are tried again now
//! and then, and once all of them answer the requests are merged anew.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use dinrail_sdk::{AnalogInput, DigitalInput, Inputs, Layout, Result, clock};

use crate::address::Span;
use crate::codec::Codec;
use crate::config::{Config, Point, Shape};
use crate::link::{Link, RETRIES_PER_CALL, RETRY_AFTER};
use crate::plan::{self, Block, Limits};

pub struct Reader {
    /// In the order of their addresses.
    sources: Vec<Source>,
    limits: Limits,
    /// Read at every scan.
    healthy: Vec<Block>,
    /// Parts of a refused block that have not been tried yet.
    untried: Vec<Block>,
    /// Sources that were refused alone, each with the time of its next try.
    refused: VecDeque<(Duration, Block)>,
}

/// The channels that come from the same addresses.
struct Source {
    span: Span,
    channels: Vec<Channel>,
}

#[derive(Clone, Copy)]
enum Channel {
    Bit(DigitalInput, u16),
    Number(AnalogInput, Codec),
}

impl Channel {
    fn declare(point: &Point, layout: &mut Layout) -> Self {
        match point.shape() {
            Shape::Bit { mask } => {
                Self::Bit(point.describe(layout.digital_input(&point.name)), mask)
            }
            Shape::Number(codec) => {
                Self::Number(point.describe_number(layout.analog_input(&point.name)), codec)
            }
        }
    }

    fn update(self, words: Result<&[u16], &str>, inputs: &mut Inputs) {
        match self {
            Self::Bit(input, mask) => inputs.update(input, words.map(|words| words[0] & mask != 0)),
            Self::Number(input, codec) => {
                let finite = |words| codec.decode(words).filter(|value| value.is_finite());
                inputs.update(
                    input,
                    words
                        .and_then(|words| finite(words).ok_or("the device holds no finite number")),
                );
            }
        }
    }
}

impl Reader {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let sources = config.by_span(false, |point| Channel::declare(point, layout)).into_iter();
        let mut reader = Self {
            sources: sources.map(|(span, channels)| Source { span, channels }).collect(),
            limits: config.read_limits(),
            healthy: Vec::new(),
            untried: Vec::new(),
            refused: VecDeque::new(),
        };
        reader.healthy = reader.plan(0..reader.sources.len());
        reader
    }

    fn plan(&self, members: Range<usize>) -> Vec<Block> {
        plan::merge(members.map(|index| (index, self.sources[index].span)), self.limits)
    }

    pub fn read(&mut self, link: &Link, inputs: &mut Inputs) -> Result<()> {
        for block in std::mem::take(&mut self.healthy) {
            self.attempt(block, link, inputs)?;
        }
        let (mut answered, mut recovered) = (false, false);
        for _ in 0..RETRIES_PER_CALL {
            if let Some(block) = self.untried.pop() {
                answered |= self.attempt(block, link, inputs)?;
            } else if let Some((_, block)) =
                self.refused.pop_front_if(|(due, _)| *due <= clock::now())
            {
                recovered |= self.attempt(block, link, inputs)?;
            } else {
                break;
            }
        }
        if recovered && self.refused.is_empty() {
            self.start_over();
        } else if answered || recovered {
            self.rejoin();
        }
        Ok(())
    }

    /// Halving leaves many small blocks beside a refused point: those that touch become one again.
    fn rejoin(&mut self) {
        self.healthy.sort_unstable_by_key(|block| block.members.start);
        self.healthy = plan::join(self.healthy.drain(..), Limits { gap: 0, ..self.limits });
    }

    /// Reads a block, and files it by the outcome. Returns whether it was answered.
    fn attempt(&mut self, block: Block, link: &Link, inputs: &mut Inputs) -> Result<bool> {
        let outcome = link.read(block.span).inspect_err(|_| self.start_over())?;
        for source in &self.sources[block.members.clone()] {
            let start = usize::from(source.span.first.number - block.span.first.number);
            let words = outcome
                .as_ref()
                .map(|words| &words[start..])
                .map_err(|refusal| refusal.reason.as_str());
            source.channels.iter().for_each(|channel| channel.update(words, inputs));
        }
        match &outcome {
            Err(refusal) if !refusal.passing => self.narrow(block),
            _ => self.healthy.push(block),
        }
        Ok(outcome.is_ok())
    }

    fn narrow(&mut self, block: Block) {
        let Range { start, end } = block.members;
        if end - start == 1 {
            self.refused.push_back((clock::now() + RETRY_AFTER, block));
        } else {
            let middle = start.midpoint(end);
            self.untried
                .extend([self.plan(middle..end), self.plan(start..middle)].into_iter().flatten());
        }
    }

    /// Forgets every refusal.
    fn start_over(&mut self) {
        self.healthy = self.plan(0..self.sources.len());
        self.untried.clear();
        self.refused.clear();
    }
}
