//! Keeps dead units from using up a bus: each request to one holds it for a whole reply timeout.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::Reply;
use crate::grant::Result;

/// The longest that a dead unit goes unasked, unless one request to it takes longer still.
const LONGEST_REST: Duration = Duration::from_secs(2);

/// The units of one bus that have stopped answering.
#[derive(Default)]
pub(super) struct Backoff {
    dead: HashMap<u8, Rest>,
    /// No dead unit is asked before this, so that all of them together take at most half the time.
    reserved_until: Option<Instant>,
}

struct Rest {
    length: Duration,
    until: Instant,
    outcome: Result<Reply>,
}

impl Backoff {
    /// While `unit` is left alone, how its last request ended. Repeating that keeps the reason
    /// that an operator sees steady.
    pub(super) fn resting(&self, unit: u8, now: Instant) -> Option<Result<Reply>> {
        let reserved = self.reserved_until.is_some_and(|until| now < until);
        let rest = self.dead.get(&unit).filter(|rest| now < rest.until || reserved)?;
        Some(rest.outcome.clone())
    }

    pub(super) fn answered(&mut self, unit: u8) {
        self.dead.remove(&unit);
    }

    /// A request held the bus for `cost`, in vain.
    pub(super) fn missed(
        &mut self,
        unit: u8,
        outcome: Result<Reply>,
        cost: Duration,
        now: Instant,
    ) {
        let doubled = self.dead.get(&unit).map_or(Duration::ZERO, |rest| rest.length * 2);
        let length = doubled.min(LONGEST_REST).max(cost);
        self.dead.insert(unit, Rest { length, until: now + length, outcome });
        self.reserved_until = Some(now + cost);
    }
}
