//! Keeps dead units from using up a bus: each request to one holds it for a whole reply timeout.

use std::collections::HashMap;
use std::time::{Duration, Instant};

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
}

impl Backoff {
    pub(super) fn is_resting(&self, unit: u8, now: Instant) -> bool {
        let reserved = self.reserved_until.is_some_and(|until| now < until);
        self.dead.get(&unit).is_some_and(|rest| now < rest.until || reserved)
    }

    pub(super) fn answered(&mut self, unit: u8) {
        self.dead.remove(&unit);
    }

    /// A request held the bus for `cost`, in vain.
    pub(super) fn missed(&mut self, unit: u8, cost: Duration, now: Instant) {
        let doubled = self.dead.get(&unit).map_or(Duration::ZERO, |rest| rest.length * 2);
        let length = doubled.min(LONGEST_REST).max(cost);
        self.dead.insert(unit, Rest { length, until: now + length });
        self.reserved_until = Some(now + cost);
    }
}
