//! Reads the inputs that are due, in as few requests as the device and the grant accept.
//!
//! A request that is refused or ignored is halved until the points at fault stand alone. Those are
//! tried again now and then, and once all of them answer the requests are merged anew.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use dinrail_sdk::{Error, Inputs, Layout, Result, clock};

use crate::address::{Address, Span};
use crate::config::Config;
use crate::link::{Link, Miss, Outcome, RETRIES_PER_CALL, RETRY_AFTER};
use crate::pace::Pace;
use crate::plan::{self, Block, Limits};
use crate::probe::Probe;
use crate::source::Source;

/// After a wait for an ignored request, the other points get this many times as long to themselves.
const REST_PER_WAIT: u32 = 9;
/// By default a value is too old once it has missed its round and is older than this.
const SHORTEST_MAX_AGE: Duration = Duration::from_secs(2);
/// However long a round is: a time, and a number of calls for a provider whose own period is long.
const LONGEST_MAX_AGE: (Duration, usize) = (Duration::from_secs(30), 20);

pub struct Reader {
    sources: Vec<Source>,
    limits: Limits,
    max_age: Option<Duration>,
    /// How many calls it takes to read all that is due, at the slowest since one call last did.
    round: usize,
    pace: Pace,
    pub probe: Probe,
    /// Read whenever they are due.
    healthy: Vec<Block>,
    /// Parts of a refused block that have not been tried yet.
    untried: Vec<Block>,
    /// Sources that were refused alone, each with the time of its next try.
    refused: VecDeque<(Duration, Block)>,
    /// Blocks that got no answer from a unit that is there, and parts of them.
    ignored: VecDeque<Block>,
    /// When one of those may be tried next.
    ignored_until: Duration,
    /// Whether a source has been ignored alone, so that a request's length was not to blame.
    ignored_alone: bool,
}

/// One call's surroundings.
struct Call<'a> {
    link: &'a mut Link,
    inputs: &'a mut Inputs,
    began: Duration,
}

/// What came of asking for a block.
#[derive(Clone, Copy, PartialEq)]
enum Answer {
    Values,
    Busy,
    Refused,
    Ignored,
}

/// A block's registers, and those of its far scale factors that did not change meanwhile.
type Reply = (Vec<u16>, BTreeMap<Address, Result<u16, String>>);

impl Reader {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let mut reader = Self {
            sources: Source::all(config, layout),
            limits: config.read_limits(),
            max_age: config.max_age.map(|age| age.0),
            round: 1,
            pace: Pace::new(config),
            probe: Probe::new(config),
            healthy: Vec::new(),
            untried: Vec::new(),
            refused: VecDeque::new(),
            ignored: VecDeque::new(),
            ignored_until: Duration::ZERO,
            ignored_alone: false,
        };
        reader.start_over();
        reader
    }

    pub fn read(&mut self, link: &mut Link, inputs: &mut Inputs) -> Result<()> {
        let call = &mut Call { began: self.pace.begin(link), link, inputs };
        let mut outcome = self.read_due(call).and_then(|()| self.retry(call));
        if outcome.is_ok() && !self.pace.has_heard(call.link) {
            outcome = self.probe.ask(call.link);
        }
        self.expire(call);
        self.pace.end(call.link, outcome).inspect_err(|_| self.start_over())
    }

    /// The block that has waited longest goes first, so that none starves. Then the fast go before the slow.
    fn read_due(&mut self, call: &mut Call) -> Result<(), Miss> {
        let mut due = Vec::new();
        for block in &self.healthy {
            let members = &self.sources[block.members.clone()];
            let since = members.iter().map(|source| source.due).min().unwrap_or_default();
            if since <= call.began {
                due.push((members[0].period, since, block.clone()));
            }
        }
        due.sort_by_key(|(period, since, _)| (*period, *since));
        if let Some(oldest) = (0..due.len()).min_by_key(|&index| due[index].1) {
            due[..=oldest].rotate_right(1);
        }
        self.pace.due = due.len();
        for (index, (.., block)) in due.into_iter().enumerate() {
            if index > 0 && !self.pace.has_time(call.link) {
                self.round = self.round.max(self.pace.due.div_ceil(index));
                return Ok(());
            }
            let answer = self.attempt(&block, call)?;
            if matches!(answer, Answer::Refused | Answer::Ignored) {
                self.healthy.retain(|other| *other != block);
                match answer {
                    Answer::Ignored => self.ignored.push_back(block),
                    _ => self.narrow(block),
                }
            }
        }
        self.round = 1;
        Ok(())
    }

    /// Tries some of the blocks at fault: at least one that is due, however long the others took.
    fn retry(&mut self, call: &mut Call) -> Result<(), Miss> {
        let (mut answered, mut recovered, mut outcome) = (false, false, Ok(()));
        for index in 0..RETRIES_PER_CALL {
            if index > 0 && !self.pace.has_time(call.link) {
                break;
            }
            let Some((block, before)) = self.next_retry() else { break };
            let alone = block.members.len() == 1;
            match self.attempt(&block, call) {
                Ok(Answer::Refused) => self.narrow(block),
                Ok(Answer::Ignored) => self.narrow_ignored(block),
                Ok(answer) => {
                    answered |= answer == Answer::Values;
                    recovered |= before == Some(Answer::Refused) && answer == Answer::Values;
                    recovered |= before == Some(Answer::Ignored) && alone && self.ignored_alone;
                    self.healthy.push(block);
                }
                Err(miss) => {
                    // Among the healthy it gets its turn at the start of a call.
                    self.healthy.push(block);
                    outcome = Err(miss);
                    break;
                }
            }
        }
        if recovered && self.refused.is_empty() && self.ignored.is_empty() {
            self.start_over();
        } else if answered {
            self.rejoin();
        }
        outcome
    }

    /// With what came of it before, unless it is untried.
    fn next_retry(&mut self) -> Option<(Block, Option<Answer>)> {
        let now = clock::now();
        if let Some(block) = self.ignored.pop_front_if(|_| self.ignored_until <= now) {
            return Some((block, Some(Answer::Ignored)));
        }
        self.untried.pop().map(|block| (block, None)).or_else(|| {
            let (_, block) = self.refused.pop_front_if(|(due, _)| *due <= now)?;
            Some((block, Some(Answer::Refused)))
        })
    }

    /// Reads a block, and updates or faults its inputs.
    fn attempt(&mut self, block: &Block, call: &mut Call) -> Result<Answer, Miss> {
        let asked = clock::now();
        let (reason, answer) = match self.fetch(block, call.link) {
            Ok(Ok(reply)) => {
                self.update(block, &reply, call);
                return Ok(Answer::Values);
            }
            Ok(Err(refusal)) if refusal.passing => (refusal.reason, Answer::Busy),
            Ok(Err(refusal)) => (refusal.reason, Answer::Refused),
            Err(Miss::Silence(error)) => {
                let now = clock::now();
                self.ignored_until = now + RETRY_AFTER.max((now - asked) * REST_PER_WAIT);
                self.confirm_unit(block, &error, call.link)?;
                (error.to_string(), Answer::Ignored)
            }
            Err(miss) => return Err(miss),
        };
        for source in &mut self.sources[block.members.clone()] {
            source.fault(&reason, call.began, call.inputs);
        }
        Ok(answer)
    }

    fn fetch(&self, block: &Block, link: &mut Link) -> Outcome<Reply> {
        let read = |link: &mut Link, at| -> Result<_, Miss> {
            Ok(link.read(Span::single(at))?.map(|words| words[0]).map_err(|it| it.reason))
        };
        let mut factors = BTreeMap::new();
        for at in self.sources[block.members.clone()].iter().filter_map(|it| it.far_factor) {
            factors.insert(at, Ok(0));
        }
        for (at, factor) in &mut factors {
            *factor = read(link, *at)?;
        }
        let words = match link.read(block.span)? {
            Ok(words) => words,
            Err(refusal) => return Ok(Err(refusal)),
        };
        for (at, factor) in &mut factors {
            if factor.is_ok() && read(link, *at)? != *factor {
                *factor = Err(format!("the scale factor {at} changed while the value was read"));
            }
        }
        Ok(Ok((words, factors)))
    }

    fn update(&mut self, block: &Block, (words, factors): &Reply, call: &mut Call) {
        for source in &mut self.sources[block.members.clone()] {
            let words = &words[block.span.index(source.span.first)..];
            match source.far_factor.map(|at| factors[&at].as_ref()).transpose() {
                Ok(far) => source.update(words, far.copied(), call.began, call.inputs),
                Err(reason) => source.fault(reason, call.began, call.inputs),
            }
        }
    }

    /// Tells an ignored block from a dead unit, by asking for something else.
    fn confirm_unit(&self, block: &Block, error: &Error, link: &mut Link) -> Result<(), Miss> {
        let others: Vec<_> = self.healthy.iter().filter(|it| it.span != block.span).collect();
        let read_at = |block: &&Block| self.sources[block.members.start].read_at;
        let answered =
            others.iter().copied().max_by_key(read_at).filter(|it| read_at(it).is_some());
        // Each start of the provider picks another, so that ignored blocks cannot keep it offline.
        let any = || {
            let refused = self.refused.iter().map(|(_, block)| block).chain(&self.untried);
            let spans = others.iter().copied().chain(refused).map(|block| block.span);
            let spans: Vec<_> = spans.chain(self.probe.span()).collect();
            spans.get((clock::now().subsec_micros() as usize).checked_rem(spans.len())?).copied()
        };
        let before = link.answers;
        match answered.map(|block| block.span).or_else(any).map(|span| link.read(span)) {
            _ if link.answers != before => Ok(()),
            None | Some(Err(Miss::OutOfTime(_))) if self.pace.has_heard(link) => Ok(()),
            _ => Err(Miss::Down(error.clone())),
        }
    }

    /// Faults what has waited too long for its turn.
    fn expire(&mut self, call: &mut Call) {
        // A value is too old once it is past both parts of either.
        let limits = self
            .max_age
            .map_or([(SHORTEST_MAX_AGE, self.round + self.round / 2), LONGEST_MAX_AGE], |age| {
                [(age, 0); 2]
            });
        for source in &mut self.sources {
            let Some(read_at) = source.read_at.filter(|at| *at < call.began) else { continue };
            source.calls_missed += usize::from(source.due <= call.began);
            let age = call.began.saturating_sub(read_at).saturating_sub(source.period);
            if limits.iter().any(|&(time, calls)| age > time && source.calls_missed > calls) {
                let reason =
                    "not read within `max-age`: raise that, or give other points a `period`";
                source.fault(reason, source.due, call.inputs);
            }
        }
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

    /// The halves stay apart, since the unit may ignore a request only for its length.
    fn narrow_ignored(&mut self, block: Block) {
        if block.members.len() == 1 {
            self.ignored_alone = true;
        } else {
            self.sources[block.members.start.midpoint(block.members.end)].starts_block = true;
        }
        self.ignored.extend(self.plan(block.members));
    }

    /// Halving leaves many small blocks beside a refused point: those that touch become one again.
    fn rejoin(&mut self) {
        self.healthy.sort_unstable_by_key(|block| block.members.start);
        self.healthy = self.join(&self.healthy, Limits { gap: 0, ..self.limits });
    }

    fn plan(&self, members: Range<usize>) -> Vec<Block> {
        let alone =
            |index: usize| Block { span: self.sources[index].span, members: index..index + 1 };
        self.join(&members.map(alone).collect::<Vec<_>>(), self.limits)
    }

    fn join(&self, blocks: &[Block], limits: Limits) -> Vec<Block> {
        let first = |block: &Block| &self.sources[block.members.start];
        let together = |one: &Block, next: &Block| {
            first(one).period == first(next).period && !first(next).starts_block
        };
        blocks.chunk_by(together).flat_map(|run| plan::join(run.to_vec(), limits)).collect()
    }

    /// Forgets every refusal.
    fn start_over(&mut self) {
        self.sources.iter_mut().for_each(|source| source.starts_block = false);
        self.healthy = self.plan(0..self.sources.len());
        self.untried.clear();
        self.refused.clear();
        self.ignored.clear();
        self.ignored_alone = false;
    }
}
