//! Writes the outputs that changed, and all of them at the first call and at each refresh.
//!
//! A write covers only addresses that are outputs. When a merged one is refused, its outputs are
//! written one by one in the same call, so that one bad address holds back no other.

use std::time::Duration;

use dinrail_sdk::{Layout, Outputs, Result, clock};

use crate::config::Config;
use crate::link::{Link, Miss, RETRIES_PER_CALL};
use crate::pace::Pace;
use crate::plan::{self, Block, Limits};
use crate::target::{State, Target};

pub struct Writer {
    targets: Vec<Target>,
    limits: Limits,
    pace: Pace,
    /// Zero is never.
    refresh: Duration,
    refreshed: Duration,
}

impl Writer {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let mut writer = Self {
            targets: Target::all(config, layout),
            limits: config.write_limits(),
            pace: Pace::new(config),
            refresh: config.refresh.0,
            refreshed: clock::now(),
        };
        if let Some(watchdog) = config.watchdog.as_ref().filter(|it| it.feed.is_empty()) {
            writer.refresh_within(watchdog.interval());
        }
        writer
    }

    /// Shortens the refresh, unless there is none.
    pub fn refresh_within(&mut self, time: Duration) {
        self.refresh = self.refresh.min(time);
    }

    /// Takes the values for the next writes.
    pub fn load(&mut self, outputs: &Outputs) {
        let now = clock::now();
        for target in &mut self.targets {
            target.state = match (target.load(outputs), target.state) {
                _ if !target.has_value() => State::Written,
                (true, State::Written | State::Aged) => State::Pending { since: now },
                // Due at once, but still alone, or it would get its neighbours refused too.
                (true, State::Refused { .. }) => State::Refused { retry_at: Duration::ZERO },
                (_, state) => state,
            };
        }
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
        self.pace.end(link, outcome).inspect_err(|_| self.forget())
    }

    /// Writes the values that it has once more, if their refresh is due.
    pub fn refresh(&mut self, link: &mut Link) -> Result<()> {
        let is_due = self.is_refresh_due(clock::now()) || self.is_refreshing();
        if is_due { self.write(link, true) } else { Ok(()) }
    }

    fn is_refresh_due(&self, now: Duration) -> bool {
        !self.refresh.is_zero() && now.saturating_sub(self.refreshed) >= self.refresh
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

        let mut has_repeated = false;
        for block in blocks {
            let is_repeat = self.waiting_since(&block) == Duration::MAX;
            if is_repeat && std::mem::replace(&mut has_repeated, true) && !self.pace.has_time(link)
            {
                break;
            }
            if block.members.len() == 1 || !self.write_merged(&block, link, now)? {
                for target in &mut self.targets[block.members] {
                    target.settle(&target.write_alone(link)?, now);
                }
            }
        }
        Ok(())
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
