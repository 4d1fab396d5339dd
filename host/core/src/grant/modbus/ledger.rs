//! Tells late replies from fresh ones where frames carry no number.
//!
//! An RTU or ASCII reply does not say which request it answers, but a unit answers in order. So a
//! reply counts as the latest request's only if all earlier ones have had theirs, or none of them
//! used its function. Requests that were lost are written off once the unit has spoken again and
//! then stayed quiet for twice as long as it seemed to be late.

use std::collections::HashMap;
use std::time::{Duration, Instant};

/// The longest quiet that a write-off needs, unless the reply timeout is longer still.
const LONGEST_QUIET: Duration = Duration::from_secs(2);

/// The replies that each unit of a bus owes.
#[derive(Default)]
pub(super) struct Ledger(HashMap<u8, Debt>);

struct Debt {
    replies: u32,
    /// The function of the latest request.
    latest: u8,
    /// One bit for the function of each request before it.
    earlier: u128,
    since: Instant,
    timeout: Duration,
    write_off: Option<Instant>,
    /// A request was made during the quiet. Its reply must not prolong that, or safe values that
    /// are retried often enough would never be confirmed.
    interrupted: bool,
}

impl Debt {
    fn used(&self, function: u8) -> bool {
        function == self.latest || self.used_earlier(function)
    }

    fn used_earlier(&self, function: u8) -> bool {
        self.earlier & (1 << function) != 0
    }
}

impl Ledger {
    pub(super) fn owes(&self, unit: u8) -> bool {
        self.0.contains_key(&unit)
    }

    /// Whether an unanswered request of `unit` used `function`.
    pub(super) fn awaits(&self, unit: u8, function: u8) -> bool {
        self.0.get(&unit).is_some_and(|debt| debt.used(function))
    }

    /// Whether `unit` must be left alone, so that any late replies can come.
    pub(super) fn needs_quiet(&mut self, unit: u8, now: Instant) -> bool {
        match self.0.get(&unit).and_then(|debt| debt.write_off) {
            Some(write_off) if write_off <= now => {
                self.0.remove(&unit);
                false
            }
            write_off => write_off.is_some(),
        }
    }

    pub(super) fn asked(&mut self, unit: u8, function: u8, timeout: Duration, now: Instant) {
        let add = |debt: &mut Debt| {
            debt.replies = debt.replies.saturating_add(1);
            debt.earlier |= 1 << debt.latest;
            debt.latest = function;
            debt.interrupted = debt.write_off.is_some();
        };
        self.0.entry(unit).and_modify(add).or_insert(Debt {
            replies: 1,
            latest: function,
            earlier: 0,
            since: now,
            timeout,
            write_off: None,
            interrupted: false,
        });
    }

    /// Books a reply, and returns whether it answers the unit's latest request.
    pub(super) fn heard(&mut self, unit: u8, function: u8, now: Instant) -> bool {
        let Some(debt) = self.0.get_mut(&unit).filter(|debt| debt.used(function)) else {
            return false;
        };
        debt.replies -= 1;
        if debt.replies == 0 || !debt.used_earlier(function) {
            self.0.remove(&unit);
            return true;
        }
        if !std::mem::take(&mut debt.interrupted) {
            // A steadily slow unit takes as long again for the next request in its queue.
            let quiet = (2 * (now - debt.since)).min(LONGEST_QUIET);
            debt.write_off = Some(now + quiet.max(debt.timeout));
        }
        false
    }

    /// Books a reply that was damaged on its way. It settles a debt only if there is just one.
    pub(super) fn heard_garbled(&mut self, unit: u8) {
        if self.0.len() == 1 && self.0.get(&unit).is_some_and(|debt| debt.replies == 1) {
            self.0.clear();
        }
    }

    /// The latest request got no reply, so the unit must speak again before a write-off.
    pub(super) fn heard_nothing(&mut self, unit: u8) {
        if let Some(debt) = self.0.get_mut(&unit) {
            (debt.write_off, debt.interrupted) = (None, false);
        }
    }
}
