//! The events that wait, oldest first: those in the file, and then those still in memory.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use super::Queue;
use super::file::{QueueFile, cost};
use crate::notifier::health::Health;
use crate::notifier::sqlite::{self, Trouble};

/// What memory holds while the disk takes nothing. Half of it is reason to write early.
pub(super) const MEMORY: usize = 16 << 20;
/// A delivery ends with the event that takes it past this.
const BATCH_BYTES: usize = 512 << 10;

pub(super) struct Backlog {
    path: PathBuf,
    limits: Queue,
    health: Arc<Health>,
    file: Option<QueueFile>,
    /// An earlier run may have left a file. Its events come first, so none can go until it is read.
    unread: bool,
    /// Why the file could last not be read or written.
    trouble: Option<String>,
    saved_at: Instant,
    fresh: VecDeque<(Instant, String)>,
    fresh_bytes: usize,
    /// How many of the oldest are with the courier.
    lent: usize,
    is_complete: bool,
}

impl Backlog {
    pub(super) fn new(path: PathBuf, limits: Queue, health: Arc<Health>) -> Self {
        Self {
            path,
            limits,
            health,
            file: None,
            unread: true,
            trouble: None,
            saved_at: Instant::now(),
            fresh: VecDeque::new(),
            fresh_bytes: 0,
            lent: 0,
            is_complete: false,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.saved() + self.fresh.len()
    }

    /// Whether no more events will come.
    pub(super) fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub(super) fn trouble(&self) -> Option<&str> {
        self.trouble.as_deref()
    }

    pub(super) fn push(&mut self, events: Vec<String>) {
        let now = Instant::now();
        self.fresh_bytes += events.iter().map(|event| cost(event)).sum::<usize>();
        self.fresh.extend(events.into_iter().map(|event| (now, event)));

        let bytes = self.file.as_ref().map_or(0, |file| file.bytes) + self.fresh_bytes;
        let mut dropped = 0;
        if bytes > self.limits.bytes {
            dropped += self.remove(until_spent(bytes - self.limits.bytes));
        }
        if self.trouble.is_some() && self.fresh_bytes > MEMORY {
            dropped += self.remove_fresh(until_spent(self.fresh_bytes - MEMORY));
        }
        self.show();
        self.health.count_dropped(dropped as u64);
    }

    /// Copies of up to `most` of the oldest. They stay until they are [settled](Self::settle).
    pub(super) fn lend(&mut self, most: usize) -> Result<Vec<String>, String> {
        let (mut batch, mut room) = (Vec::new(), until_spent(BATCH_BYTES));
        let mut take = |event: String| {
            let fits = batch.len() < most && room(event.len());
            batch.extend(fits.then_some(event));
            fits
        };
        match self.file.as_ref().filter(|file| file.events > 0) {
            Some(file) => {
                if let Err(trouble) = file.visit(take) {
                    self.suffer(trouble);
                    batch.clear();
                }
            }
            None if self.unread => {}
            None => drop(self.fresh.iter().all(|(_, event)| take(event.clone()))),
        }
        self.lent = batch.len();
        match &self.trouble {
            Some(trouble) if batch.is_empty() && (self.unread || self.saved() > 0) => {
                Err(trouble.clone())
            }
            _ => Ok(batch),
        }
    }

    /// Removes the first `handled` of a batch of `lent`, but for those that the bound has taken
    /// meanwhile. Says how many that were.
    pub(super) fn settle(&mut self, lent: usize, handled: usize) -> usize {
        let mut left = until_spent(handled.saturating_sub(lent - self.lent));
        let removed = self.remove(|_| left(1));
        self.lent = 0;
        if let Err(trouble) = self.discard_if_empty() {
            self.suffer(trouble);
        }
        self.show();
        removed
    }

    pub(super) fn save_if_due(&mut self) {
        let is_old = |time: Instant| time.elapsed() >= self.limits.flush;
        let waits_long = self.fresh.front().is_some_and(|(came, _)| is_old(*came));
        let is_due = match &self.file {
            _ if self.trouble.is_some() => is_old(self.saved_at),
            _ if waits_long || self.fresh_bytes > MEMORY / 2 => true,
            Some(file) => file.has_done_rows() && is_old(self.saved_at),
            None => false,
        };
        if is_due {
            self.save();
        }
    }

    pub(super) fn save(&mut self) {
        let mut outcome = self.write();
        if let Err(damage @ Trouble::Damaged(_)) = outcome {
            self.suffer(damage);
            outcome = self.write();
        }
        match outcome {
            Ok(()) => self.trouble = None,
            Err(trouble) => self.suffer(trouble),
        }
        self.saved_at = Instant::now();
        self.show();
    }

    pub(super) fn complete(&mut self) {
        self.is_complete = true;
        self.save();
    }

    /// Leaves the file to the next run, even if the courier is still waiting for its target.
    pub(super) fn close(&mut self) {
        self.save();
        if !self.fresh.is_empty() {
            let (count, path) = (self.fresh.len(), self.path.display());
            tracing::error!("{count} events are lost, since {path} could not be written");
        }
        self.remove_fresh(|_| true);
        (self.file, self.lent) = (None, 0);
    }

    fn write(&mut self) -> Result<(), Trouble> {
        self.unread = self.unread && self.path.try_exists()?;
        if self.file.is_none() && (self.unread || !self.fresh.is_empty()) {
            let file = self.file.insert(QueueFile::open(&self.path)?);
            self.unread = false;
            if file.events > 0 {
                self.lent = 0;
            }
        }
        if self.fresh.is_empty() {
            self.discard_if_empty()?;
        }
        let changed = |file: &&mut QueueFile| file.has_done_rows() || !self.fresh.is_empty();
        if let Some(file) = self.file.as_mut().filter(changed) {
            file.append(self.fresh.iter().map(|(_, event)| event.as_str()))?;
            (self.fresh, self.fresh_bytes) = Default::default();
        }
        Ok(())
    }

    fn discard_if_empty(&mut self) -> Result<(), Trouble> {
        let empty = self.file.take_if(|file| file.events == 0);
        empty.map_or(Ok(()), |file| file.discard(&self.path))
    }

    /// Removes the oldest for as long as `goes` says so of their cost, and says how many went.
    fn remove(&mut self, mut goes: impl FnMut(usize) -> bool) -> usize {
        let saved = match self.file.as_mut().map_or(Ok(0), |file| file.remove(&mut goes)) {
            Ok(count) => count,
            Err(trouble) => {
                self.suffer(trouble);
                return 0;
            }
        };
        self.lent = self.lent.saturating_sub(saved);
        saved + if self.saved() == 0 { self.remove_fresh(goes) } else { 0 }
    }

    fn remove_fresh(&mut self, mut goes: impl FnMut(usize) -> bool) -> usize {
        let mut count = 0;
        while let Some((_, event)) = self.fresh.pop_front_if(|(_, event)| goes(cost(event))) {
            self.fresh_bytes -= cost(&event);
            count += 1;
        }
        if self.saved() == 0 {
            self.lent = self.lent.saturating_sub(count);
        }
        count
    }

    fn suffer(&mut self, mut trouble: Trouble) {
        if let Trouble::Damaged(why) = &trouble {
            let lost = self.file.take().map_or(0, |file| file.events);
            self.health.count_dropped(lost as u64);
            self.lent = self.lent.saturating_sub(lost);
            match sqlite::set_aside(&self.path, why) {
                Ok(()) => return self.show(),
                Err(error) => trouble = error.into(),
            }
        }
        let trouble = format!("its queue {}: {trouble}", self.path.display());
        if self.trouble.as_ref() != Some(&trouble) {
            tracing::warn!("a notifier cannot use {trouble}");
        }
        self.trouble = Some(trouble);
    }

    fn saved(&self) -> usize {
        self.file.as_ref().map_or(0, |file| file.events)
    }

    /// Events count as queued once a crash would not lose them, or the disk has refused them.
    fn show(&self) {
        let queued = if self.trouble.is_some() { self.len() } else { self.saved() };
        self.health.set_queued(queued as u64);
    }
}

/// Says yes to each amount until they add up to `budget`.
fn until_spent(mut budget: usize) -> impl FnMut(usize) -> bool {
    move |amount| {
        let left = budget;
        budget = budget.saturating_sub(amount);
        left > 0
    }
}
