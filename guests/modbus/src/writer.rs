//! Writes the outputs that changed, and all of them at the first call and at each refresh.
//!
//! A write covers only addresses that are outputs. When a merged one is refused, its outputs are
//! written one by one in the same call, so that one bad address holds back no other.

use std::time::Duration;

use dinrail_sdk::{Error, Layout, Outputs, Result, clock};

use crate::address::Span;
use crate::config::Config;
use crate::link::{Link, Miss, RETRIES_PER_CALL, Refusal};
use crate::pace::Pace;
use crate::plan::{self, Block, Limits};
use crate::probe;
use crate::readback::{Readback, Reading};
use crate::target::{State, Target};

/// The longest refresh for a unit that shows only by its answers to writes that it is there.
const REFRESH_AS_PROBE: Duration = Duration::from_millis(500);

/// What a refresh does in stop, where it serves only to feed a watchdog.
#[derive(Clone, Copy, PartialEq)]
enum InStop {
    Nothing,
    /// The device may have a watchdog, but a value that someone has set there stays.
    WriteUnchanged,
    WriteAll,
}

pub struct Writer {
    targets: Vec<Target>,
    limits: Limits,
    pace: Pace,
    /// Zero is never.
    refresh: Duration,
    refreshed: Duration,
    in_stop: InStop,
    /// Whether it has the safe values. In stop the host only reads, so reading refreshes them.
    pub is_safe: bool,
    /// Whether the unit leaves reads of its outputs unanswered.
    pub ignores_reads: bool,
    /// Whether the unit has confirmed a change that was made in run.
    pub has_changed: bool,
}

impl Writer {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let refresh = config.refresh.0;
        let (refresh, in_stop) = match (&config.watchdog, config.probe) {
            (Some(it), _) if it.feed.is_empty() => (refresh.min(it.interval()), InStop::WriteAll),
            (Some(_), _) => (refresh, InStop::Nothing),
            (None, Some(probe::Setting::Default(false))) => (refresh, InStop::WriteAll),
            (None, _) => (refresh, InStop::WriteUnchanged),
        };
        Self {
            targets: Target::all(config, layout),
            limits: config.write_limits(),
            pace: Pace::new(config),
            refresh,
            refreshed: clock::now(),
            in_stop,
            is_safe: false,
            ignores_reads: false,
            has_changed: false,
        }
    }

    /// Takes the values for the next writes.
    pub fn load(&mut self, outputs: &Outputs, is_safe: bool) {
        let now = clock::now();
        self.is_safe = is_safe;
        for target in &mut self.targets {
            let had_value = target.has_value();
            let is_new = target.load(outputs);
            if is_safe {
                target.readback = Readback::Unwatched;
            } else if is_new && had_value {
                target.readback.watch();
            }
            target.state = match (is_new, target.state) {
                _ if !target.has_value() => State::Written,
                (true, State::Written | State::Aged) => State::Pending { since: now },
                // Due at once, but still alone, or it would get its neighbours refused too.
                (true, State::Refused { .. }) => State::Refused { retry_at: Duration::ZERO },
                (_, state) => state,
            };
        }
    }

    /// It is an error if the probe shows that the unit has dropped an output, since the next
    /// refresh would switch that on again unasked.
    pub fn compare(&mut self, span: Span, held: &[u16], reading: &Reading) -> Result<()> {
        for target in self.targets.iter_mut().filter(|target| span.covers(target.span)) {
            if target.is_lost(&held[span.index(target.span.first)..], reading) {
                return Err(Error::Device(format!(
                    "{} has gone back to 0, so the unit may have restarted; if it does that by \
                     itself, set `probe` to an address that is no output",
                    target.span
                )));
            }
        }
        Ok(())
    }

    /// Tells the outputs how their writes went.
    pub fn report(&mut self, outputs: &mut Outputs) {
        self.targets.iter_mut().for_each(|target| target.report(outputs));
    }

    /// Makes the next call write every output.
    pub fn forget(&mut self) {
        let targets = self.targets.iter_mut().filter(|target| target.has_value());
        targets.for_each(|target| target.state = State::Pending { since: Duration::ZERO });
    }

    /// Writes every output. It is an error to run out of time.
    pub fn write_all(&mut self, link: &mut Link) -> Result<()> {
        self.forget();
        self.refreshed = self.pace.begin(link);
        Ok(self.send(link, self.refreshed, false)?)
    }

    /// Writes what changed. Only with `repeat` does it also write what the device has had before.
    pub fn write(&mut self, link: &mut Link, repeat: bool) -> Result<()> {
        let now = self.pace.begin(link);
        if self.is_refresh_due(now) && !self.is_refreshing() {
            self.refreshed = now;
            let written =
                |target: &&mut Target| target.state == State::Written && target.has_value();
            self.targets.iter_mut().filter(written).for_each(|target| target.state = State::Aged);
        }
        let outcome = self.send(link, now, repeat);
        let is_changed =
            |it: &Target| it.readback != Readback::Unwatched && it.state == State::Written;
        self.has_changed = self.has_changed || self.targets.iter().any(is_changed);
        self.pace.end(link, outcome).inspect_err(|_| self.forget())
    }

    /// Writes the safe values once more, if their refresh is due.
    pub fn refresh(&mut self, link: &mut Link) -> Result<()> {
        let is_due = self.is_refresh_due(clock::now()) || self.is_refreshing();
        if is_due && self.is_safe && self.in_stop != InStop::Nothing {
            self.write(link, true)
        } else {
            Ok(())
        }
    }

    fn is_refresh_due(&self, now: Duration) -> bool {
        let longest = if self.ignores_reads { REFRESH_AS_PROBE } else { Duration::MAX };
        !self.refresh.is_zero() && now.saturating_sub(self.refreshed) >= self.refresh.min(longest)
    }

    fn is_refreshing(&self) -> bool {
        self.targets.iter().any(|target| target.state == State::Aged)
    }

    /// Changes all go in this call, the oldest first. Repeats go while it has time.
    fn send(&mut self, link: &mut Link, now: Duration, repeat: bool) -> Result<(), Miss> {
        let (mut together, mut blocks, mut retries) = (Vec::new(), Vec::new(), Vec::new());
        let alone = |index, span| Block { span, members: index..index + 1 };
        for (index, target) in self.targets.iter().enumerate() {
            match target.state {
                State::Refused { retry_at: Duration::ZERO } => {
                    blocks.push(alone(index, target.span))
                }
                State::Written => {}
                State::Aged | State::Refused { .. } if !repeat => {}
                State::Refused { retry_at } => {
                    retries.extend((retry_at <= now).then_some((retry_at, index)))
                }
                _ if target.words().is_some() => together.push((index, target.span)),
                _ => blocks.push(alone(index, target.span)),
            }
        }
        blocks.splice(..0, plan::merge(together, self.limits));
        blocks.sort_by_key(|block| self.waiting_since(block));
        // Those that have waited longest go first, so that none starves.
        retries.sort_unstable();
        let retries = retries.into_iter().take(RETRIES_PER_CALL);
        blocks.extend(retries.map(|(_, index)| alone(index, self.targets[index].span)));

        self.pace.due = blocks.len();
        let mut has_repeated = false;
        for block in blocks {
            let is_repeat = self.waiting_since(&block) == Duration::MAX;
            if is_repeat && std::mem::replace(&mut has_repeated, true) && !self.pace.has_time(link)
            {
                break;
            }
            match is_repeat {
                true => self.repeat(&block, link, now)?,
                false => self.write_block(&block, link, now)?,
            }
        }
        Ok(())
    }

    fn write_block(&mut self, block: &Block, link: &mut Link, now: Duration) -> Result<(), Miss> {
        if block.members.len() == 1 || !self.write_merged(block, link, now)? {
            for target in &mut self.targets[block.members.clone()] {
                target.settle(&target.write_alone(link)?, now);
            }
        }
        Ok(())
    }

    /// A repeat that gets no answer from a unit that is there is left for the next call. After a
    /// second, its outputs are at fault.
    fn repeat(&mut self, block: &Block, link: &mut Link, now: Duration) -> Result<(), Miss> {
        let outcome = match self.spare_changed(block, link)? {
            Some(rest) => rest.iter().try_for_each(|one| self.write_block(one, link, now)),
            None => self.write_block(block, link, now),
        };
        let Err(Miss::Silence(error) | Miss::Down(error)) = outcome else { return outcome };
        match link.last_read.map(|span| link.read(span)) {
            Some(Ok(_)) => {}
            Some(Err(miss @ Miss::OutOfTime(_))) => return Err(miss),
            _ => return Err(Miss::Down(error)),
        }
        for target in &mut self.targets[block.members.clone()] {
            if target.state != State::Written && std::mem::replace(&mut target.was_ignored, true) {
                let reason = error.to_string();
                target.settle(&Err(Refusal { reason, passing: false, denied: false }), now);
            }
        }
        Ok(())
    }

    /// In stop, ends the refresh of outputs that someone has set on the device. If there are
    /// any, it gives the others.
    fn spare_changed(
        &mut self,
        block: &Block,
        link: &mut Link,
    ) -> Result<Option<Vec<Block>>, Miss> {
        let is_refresh = self.targets[block.members.start].state == State::Aged;
        if !is_refresh
            || !self.is_safe
            || self.in_stop != InStop::WriteUnchanged
            || self.ignores_reads
        {
            return Ok(None);
        }
        let held = match link.read(block.span) {
            Ok(Ok(held)) => held,
            Ok(Err(refusal)) if !refusal.denied => return Ok(None),
            Err(miss @ Miss::OutOfTime(_)) => return Err(miss),
            _ => {
                self.in_stop = InStop::WriteAll;
                return Ok(None);
            }
        };
        let mut rest = Vec::new();
        for index in block.members.clone() {
            let target = &mut self.targets[index];
            match target.differs(&held[block.span.index(target.span.first)..]) {
                true => target.state = State::Written,
                false => rest.push((index, target.span)),
            }
        }
        Ok((rest.len() < block.members.len()).then(|| plan::merge(rest, self.limits)))
    }

    /// Since when the device has lacked a change in it: `MAX` if it lacks none.
    fn waiting_since(&self, block: &Block) -> Duration {
        let since = |target: &Target| match target.state {
            State::Pending { since } | State::Refused { retry_at: since @ Duration::ZERO } => since,
            _ => Duration::MAX,
        };
        self.targets[block.members.clone()].iter().map(since).min().unwrap_or(Duration::MAX)
    }

    /// Returns whether that dealt with the targets.
    fn write_merged(
        &mut self,
        block: &Block,
        link: &mut Link,
        now: Duration,
    ) -> Result<bool, Miss> {
        let targets = &mut self.targets[block.members.clone()];
        let words: Vec<_> = targets.iter().filter_map(Target::words).flatten().copied().collect();
        let outcome = link.write(block.span, &words)?;
        let settled = outcome.as_ref().err().is_none_or(|refusal| refusal.passing);
        if settled {
            targets.iter_mut().for_each(|target| target.settle(&outcome, now));
        }
        Ok(settled)
    }
}
