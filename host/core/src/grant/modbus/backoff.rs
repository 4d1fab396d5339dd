//! Keeps dead units from using up a bus: each request to one holds it for a whole reply timeout.
//!
//! A unit that has missed a reply is in doubt, and after a few it is dead. Either kind gets at most
//! half of the time while a neighbour answers. What is left alone is a request, not a unit: one
//! block that a unit ignores says nothing of the others.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::counters::Meter;
use super::line::Pace;
use super::{Exchange, Reply, Tries};
use crate::grant::Result;

/// The longest that a request goes unasked, unless one try of it takes longer still.
const LONGEST_REST: Duration = Duration::from_secs(2);
/// Misses in a row that make a unit dead.
const DEAD: u32 = 4;
/// A request that a live unit ignores gets its retries again once in so many times.
const RETRIED_ONCE_IN: u32 = 8;
/// How many requests of each unit are remembered.
const MOST_REQUESTS: usize = 1024;
/// For this long after one unit has missed, others may have lost power with it.
const ALERT: Duration = Duration::from_secs(1);
/// The least that a unit is then given, and how many times its usual time.
const SHORTEST_WAIT: (Duration, u32) = (Duration::from_millis(25), 4);

/// The units of one bus.
#[derive(Default)]
pub(super) struct Backoff {
    units: HashMap<u8, Unit>,
    /// No unit that was hurried is asked before this.
    hurried_from: Option<Instant>,
    /// The same for any other unit in doubt.
    doubtful_from: Option<Instant>,
    dead_from: Option<Instant>,
    alert_until: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Unit {
    pub(super) meter: Meter,
    /// The longest that it has lately taken, if it has ever answered.
    pub(super) usual: Option<Duration>,
    /// Tries in a row that the deadline cut short.
    pub(super) cut_short: u8,
    trouble: Option<Trouble>,
    requests: HashMap<Key, History>,
}

/// Since the unit last answered.
struct Trouble {
    misses: u32,
    latest: Instant,
    /// It has not been given its whole reply timeout.
    hurried: bool,
    /// It is one lost reply, on a bus that had no other trouble.
    is_glitch: bool,
    rest: Duration,
    outcome: Result<Reply>,
}

impl Trouble {
    /// One hurried try is too little to call the unit silent.
    fn is_slight(&self) -> bool {
        self.hurried && self.misses == 1
    }
}

/// A function, its first address and its count.
type Key = (u8, u16, usize);

#[derive(Clone, Copy, Default)]
struct History {
    ever_answered: bool,
    /// Calls in a row in which it failed.
    failures: u32,
}

fn key(Exchange { request, .. }: &Exchange) -> Key {
    let (_, first, count) = request.extent();
    (request.function(), first, count)
}

impl Unit {
    fn history(&self, exchange: &Exchange) -> History {
        self.requests.get(&key(exchange)).copied().unwrap_or_default()
    }

    fn history_mut(&mut self, exchange: &Exchange) -> &mut History {
        if self.requests.len() == MOST_REQUESTS {
            self.requests.clear();
        }
        self.requests.entry(key(exchange)).or_default()
    }

    /// What it answered before its trouble, it should answer again.
    fn forgive(&mut self) {
        self.requests.values_mut().filter(|it| it.ever_answered).for_each(|it| it.failures = 0);
    }

    /// What a request starts with.
    pub(super) fn first_try(&self, exchange: &Exchange, began: Instant) -> Tries {
        let History { ever_answered, failures } = self.history(exchange);
        let is_proven = ever_answered && failures == 0;
        let is_worth_it = match &self.trouble {
            None => failures % RETRIED_ONCE_IN == 0,
            Some(trouble) => is_proven || failures == 0 && trouble.misses < DEAD,
        };
        let retried = exchange.repeatable && (is_worth_it || exchange.by_hand);
        let left = if retried { exchange.retries } else { 0 };
        Tries { began: Some(began), left, is_proven, ..Tries::default() }
    }

    /// How this request last ended, if it failed and the unit has not answered since. Repeating
    /// that keeps the reason that an operator sees steady.
    pub(super) fn last_failure(&self, exchange: &Exchange) -> Option<Result<Reply>> {
        let trouble = self.trouble.as_ref().filter(|trouble| !trouble.is_slight())?;
        let is_known =
            self.history(exchange).failures > 0 || trouble.misses >= DEAD && exchange.urgent;
        is_known.then(|| trouble.outcome.clone())
    }

    pub(super) fn rests_until(&self) -> Option<Instant> {
        self.trouble.as_ref().map(|trouble| trouble.latest + trouble.rest)
    }

    /// It took `time` to answer, beyond the time on the wire.
    pub(super) fn answered(&mut self, exchange: &Exchange, time: Duration) {
        if self.trouble.is_some() && self.history(exchange).failures > 0 {
            self.forgive();
        }
        *self.history_mut(exchange) = History { ever_answered: true, failures: 0 };
        self.usual = Some(self.usual.map_or(time, |usual| time.max(usual - usual / 32)));
        self.spoke();
    }

    /// A frame came from it, whatever that was worth.
    pub(super) fn spoke(&mut self) {
        (self.trouble, self.cut_short) = (None, 0);
    }

    /// A reply came after the wait for it had ended, which is the host's doing if it was short.
    pub(super) fn spoke_late(&mut self) {
        self.cut_short = 0;
        if self.trouble.take_if(|trouble| trouble.hurried).is_some() {
            self.forgive();
        }
    }

    /// Call this once for all the tries of a request.
    pub(super) fn failed(&mut self, exchange: &Exchange) {
        let history = self.history_mut(exchange);
        history.failures = history.failures.saturating_add(1);
    }
}

impl Backoff {
    pub(super) fn unit(&mut self, unit: u8) -> &mut Unit {
        self.units.entry(unit).or_default()
    }

    fn trouble(&self, unit: u8) -> Option<&Trouble> {
        self.units.get(&unit)?.trouble.as_ref()
    }

    /// The order among units that have missed; `None` for the rest. Of those in doubt the latest
    /// goes first, as its caller is still waiting. The dead take turns.
    pub(super) fn rank(&self, unit: u8) -> Option<impl Ord + use<>> {
        let &Trouble { misses, latest, .. } = self.trouble(unit)?;
        Some((misses.min(DEAD), (misses < DEAD).then_some(Reverse(latest)), latest))
    }

    /// Until when the bus is kept from `unit` for its neighbours.
    pub(super) fn held_back_until(&self, unit: u8) -> Option<Instant> {
        let from = match self.trouble(unit)? {
            trouble if trouble.is_glitch => None,
            trouble if trouble.is_slight() => self.hurried_from,
            trouble if trouble.misses < DEAD => self.doubtful_from,
            _ => self.dead_from,
        };
        let has_neighbour =
            self.units.values().any(|it| it.usual.is_some() && it.trouble.is_none());
        from.filter(|_| has_neighbour)
    }

    /// How the last try of `unit` ended, if it has missed several and so have others.
    pub(super) fn silence_among_others(&self, unit: u8) -> Option<Result<Reply>> {
        let has_company =
            self.units.iter().any(|(other, it)| *other != unit && it.trouble.is_some());
        Some(self.trouble(unit).filter(|it| it.misses > 1 && has_company)?.outcome.clone())
    }

    /// When many units lose power at once, to wait in full for each would use up the time of all
    /// that queue behind them. So after a miss a try gets only its `share`, if that is ample for
    /// the unit. One that fails so is made once more as briefly, so that a live unit does not wait
    /// behind the full tries of all the dead, and then in full.
    pub(super) fn pace(&self, exchange: &Exchange, share: Option<Duration>, now: Instant) -> Pace {
        let own = self.units.get(&exchange.unit).and_then(|unit| unit.usual);
        let usual = own.or_else(|| self.units.values().filter_map(|unit| unit.usual).max());
        let share = match self.trouble(exchange.unit) {
            None if exchange.tries.has_failed => None,
            None => share.filter(|_| self.alert_until.is_some_and(|until| now < until)),
            Some(trouble) => trouble.is_slight().then_some(Duration::ZERO),
        };
        let (least, times) = SHORTEST_WAIT;
        let short = share.zip(usual).map(|(share, usual)| share.max(least).max(times * usual));
        let limit = short.filter(|_| exchange.repeatable).unwrap_or(Duration::MAX);
        Pace {
            limit: limit.min(exchange.reply_timeout),
            usual: usual.unwrap_or(exchange.reply_timeout),
        }
    }

    /// A try that its deadline ended keeps the line for `cost` all the same, until `end`.
    pub(super) fn cut_short(&mut self, unit: u8, cost: Duration, end: Instant) {
        let unit = self.unit(unit);
        unit.cut_short = unit.cut_short.saturating_add(1);
        if let Some(misses) = unit.trouble.as_ref().map(|trouble| trouble.misses) {
            reserve(&mut self.dead_from, cost, end);
            if misses < DEAD {
                reserve(&mut self.doubtful_from, cost, end);
            }
        }
    }

    /// A try held the bus for `cost`, in vain.
    pub(super) fn missed(
        &mut self,
        unit: u8,
        outcome: Result<Reply>,
        (cost, hurried): (Duration, bool),
        now: Instant,
    ) {
        let mut troubles = self.units.values().filter_map(|unit| unit.trouble.as_ref());
        let is_first_doubt = troubles.all(|it| it.misses >= DEAD || it.latest + ALERT < now - cost);
        let (misses, rest) =
            self.trouble(unit).map_or((0, Duration::ZERO), |it| (it.misses, it.rest));
        reserve(&mut self.dead_from, cost, now);
        self.hurried_from = Some(now + cost.min(SHORTEST_WAIT.0) / 2);
        let is_glitch = misses == 0 && is_first_doubt && !hurried;
        if misses < DEAD && !is_glitch {
            reserve(&mut self.doubtful_from, cost, now);
        }
        if misses == 0 {
            self.alert_until = Some(now + ALERT);
        }
        let rest = if misses < DEAD { cost } else { (2 * rest).min(LONGEST_REST).max(cost) };
        let misses = misses.saturating_add(1);
        self.unit(unit).trouble =
            Some(Trouble { misses, latest: now, hurried, is_glitch, rest, outcome });
    }
}

/// Gives the units that answer as long as a try took that ended at `end`, and what they were owed.
fn reserve(until: &mut Option<Instant>, cost: Duration, end: Instant) {
    let owed = until.map_or(Duration::ZERO, |until| until.saturating_duration_since(end - cost));
    *until = Some(end + (owed + cost).min(LONGEST_REST));
}
