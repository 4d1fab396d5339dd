//! One try on a real bus: what it counts as, and whether another follows.

use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::backoff::{Backoff, Unit};
use super::line::{Line, Report};
use super::miss::Miss;
use super::queue::{Held, Queue};
use super::{Exchange, Reply, Tries, Turn};
use crate::grant::{DeviceError, Result};

/// A unit that has said nothing for this long has missed, whatever its reply timeout.
const LONG_WAIT: Duration = Duration::from_millis(500);
/// So has one whose tries were cut short this often in a row.
const MOST_CUT_SHORT: u8 = 3;
/// How often a request is sent, beyond its retries, because its reply may have been another's.
const MOST_DOUBTS: u8 = 3;
/// What a server that closes after each reply is given to listen again.
const REOPENING: Duration = Duration::from_millis(50);
/// A request that must wait beyond its deadline gives up this long before.
const LAST_MOMENT: Duration = Duration::from_millis(5);
const IN_DOUBT: &str = "its reply may be a late one to an earlier request";

pub(super) struct LineTurn<'a> {
    line: MutexGuard<'a, Line>,
    _held: Held<'a>,
    queue: &'a Queue,
    asked: Instant,
    again: Option<Tries>,
}

/// A try that has ended.
struct Ended<'a> {
    exchange: Exchange<'a>,
    report: Report,
    /// The unit was given less than its reply timeout, for the sake of others.
    hurried: bool,
    limit: Duration,
    cost: Duration,
    now: Instant,
    warning: Option<String>,
    is_single_use: bool,
    again: bool,
}

impl<'a> LineTurn<'a> {
    pub(super) fn new(
        line: MutexGuard<'a, Line>,
        held: Held<'a>,
        queue: &'a Queue,
        asked: Instant,
    ) -> Self {
        Self { line, _held: held, queue, asked, again: None }
    }
}

impl Turn for LineTurn<'_> {
    fn exchange(&mut self, exchange: &Exchange) -> Result<Reply> {
        self.again = None;
        if let Some(Unsent(outcome)) = Unsent::while_resting(self.queue, exchange) {
            return outcome;
        }
        let (mut exchange, began) = (*exchange, self.queue.clock.now());
        let mut state = self.queue.lock();
        if exchange.tries.began.is_none() {
            exchange.tries = state.backoff.unit(exchange.unit).first_try(&exchange, self.asked);
        }
        let pace = state.backoff.pace(&exchange, state.share(began), began);
        drop(state);

        let outcome = self.line.request(&exchange, pace);
        let now = self.queue.clock.now();
        self.asked = now;
        let mut ended = Ended {
            exchange,
            report: std::mem::take(&mut self.line.report),
            hurried: pace.limit < exchange.reply_timeout,
            limit: pace.limit,
            cost: now - began,
            now,
            warning: self.line.warning(&exchange),
            is_single_use: self.line.connection.is_single_use(),
            again: false,
        };
        let outcome = ended.judge(&mut self.queue.lock().backoff, outcome);
        self.again = ended.again.then_some(ended.exchange.tries);
        outcome
    }

    fn again(&self) -> Option<Tries> {
        self.again
    }

    fn connect(&mut self, exchange: &Exchange) -> Result<()> {
        self.line.connect(exchange).map_err(|miss| match miss {
            Miss::NoLink(error) => error,
            _ => DeviceError::Timeout,
        })
    }

    fn leaves_alone(&self, unit: u8) -> bool {
        let until = self.queue.lock().backoff.unit(unit).rests_until();
        until.is_some_and(|until| self.queue.clock.now() < until)
    }
}

impl Ended<'_> {
    fn judge(&mut self, backoff: &mut Backoff, outcome: Result<Reply, Miss>) -> Result<Reply> {
        self.report.late.iter().for_each(|&unit| backoff.unit(unit).spoke_late());
        let unit = backoff.unit(self.exchange.unit);
        let outcome = outcome.map_err(|miss| match miss {
            Miss::CutShort if self.was_long_enough(unit) => Miss::Silence,
            _ => miss,
        });
        self.count(unit, &outcome);
        let exchange = self.exchange;
        let missed = match outcome {
            Ok(reply) if exchange.target.is_broadcast(exchange.unit) => return Ok(reply),
            Ok(reply) if reply.is_from_gateway() => Ok(reply),
            Ok(reply) => {
                unit.answered(&exchange, self.report.waited.saturating_sub(self.report.on_wire));
                return Ok(reply);
            }
            Err(Miss::NotYet(until, why)) => {
                // It waits even in vain: calls that fail at once would soon add up to a trip.
                let until = until.min(exchange.deadline - LAST_MOMENT);
                (self.again, self.exchange.tries.not_before) = (self.now < until, Some(until));
                return lack_of_time(unit, &exchange, why);
            }
            Err(Miss::CutShort) => {
                let outcome =
                    lack_of_time(unit, &exchange, "the unit had not had its reply-timeout");
                let rest = self.limit.saturating_sub(self.report.waited).min(LONG_WAIT);
                backoff.cut_short(exchange.unit, self.cost + rest, self.now + rest);
                return outcome;
            }
            Err(Miss::InDoubt) => {
                unit.spoke();
                self.again =
                    exchange.repeatable && exchange.tries.sent <= exchange.retries + MOST_DOUBTS;
                return Err(
                    exchange.failed(&format!("{IN_DOUBT}; if this recurs, raise reply-timeout"))
                );
            }
            Err(Miss::NoLink(error)) => {
                if self.is_single_use {
                    self.exchange.tries.not_before = Some(self.now + REOPENING);
                    self.again = self.now + REOPENING < exchange.deadline && self.spend_retry();
                }
                return Err(error);
            }
            Err(Miss::Dropped { error, .. }) => {
                self.again = self.now < exchange.deadline && self.spend_retry();
                return Err(match error {
                    DeviceError::Unavailable(why) => {
                        DeviceError::Unavailable(format!("{why}, during {}", exchange.describe()))
                    }
                    _ => error,
                });
            }
            Err(Miss::Flawed(flaw)) => {
                // To wait for a better frame costs the bus as much as silence does.
                if self.report.waited < exchange.reply_timeout && !self.hurried {
                    unit.spoke();
                    self.again = self.now < exchange.deadline && self.spend_retry();
                    return Err(exchange.failed(&flaw));
                }
                Err(exchange.failed(&flaw))
            }
            Err(Miss::NoConnection) => Err(DeviceError::Unavailable(format!(
                "{}: no connection could be made in time",
                exchange.target
            ))),
            Err(Miss::Garbled(why)) => Err(match &self.warning {
                Some(warning) => exchange.failed(&format!("{why}; {warning}")),
                None => exchange.failed(&why),
            }),
            Err(Miss::Silence) => Err(match &self.warning {
                Some(warning) => exchange.failed(&format!("no reply came, and {warning}")),
                None => DeviceError::Timeout,
            }),
        };
        if !std::mem::replace(&mut self.exchange.tries.has_failed, true) {
            unit.failed(&exchange);
        }
        // What may never be answered must leave the call time to ask for something else.
        let is_hopeful = exchange.tries.is_proven || exchange.by_hand;
        let has_time = is_hopeful || self.now + 2 * self.cost < exchange.deadline;
        self.again = self.hurried || has_time && self.spend_retry();
        backoff.missed(exchange.unit, missed.clone(), (self.cost, self.hurried), self.now);
        missed
    }

    /// Whether a wait that the deadline ended says something of the unit, rather than of the
    /// requests that came before it.
    fn was_long_enough(&self, unit: &Unit) -> bool {
        let began = self.exchange.tries.began.unwrap_or(self.now);
        let had_most_of_the_time = 2 * self.report.waited >= self.now - began;
        self.report.waited >= LONG_WAIT
            || unit.cut_short >= MOST_CUT_SHORT
            || had_most_of_the_time && (unit.usual.is_none() || unit.cut_short > 0)
    }

    fn spend_retry(&mut self) -> bool {
        let left = &mut self.exchange.tries.left;
        left.checked_sub(1).map(|fewer| *left = fewer).is_some()
    }

    fn count(&mut self, unit: &mut Unit, outcome: &Result<Reply, Miss>) {
        let Report { probes, sent, waited, .. } = self.report;
        let (counts, tries) = (&mut unit.meter.counts, &mut self.exchange.tries);
        counts.requests += u64::from(probes + sent);
        counts.retries += u64::from(sent.saturating_sub(u8::from(tries.sent == 0)));
        counts.warning.clone_from(&self.warning);
        tries.sent = tries.sent.saturating_add(sent);
        match outcome {
            Ok(reply) => {
                counts.exceptions += u64::from(matches!(reply, Reply::Exception(_)));
                unit.meter.replies.record(crate::time::nanos(waited));
            }
            Err(Miss::Silence) => counts.timeouts += 1,
            Err(Miss::Garbled(_)) => counts.crc_errors += 1,
            Err(_) => {}
        }
    }
}

/// How a request ends whose time has run out. A unit that is known to be silent is still said to
/// be, but not for one lost reply that there was no time to retry.
fn lack_of_time(unit: &Unit, exchange: &Exchange, why: &str) -> Result<Reply> {
    let Tries { is_proven, has_failed, sent, .. } = exchange.tries;
    if is_proven && has_failed && sent == 1 && !exchange.by_hand && !exchange.urgent {
        return Err(exchange.out_of_time("it got no proper reply, and could not be made again"));
    }
    unit.last_failure(exchange).unwrap_or_else(|| Err(exchange.out_of_time(why)))
}

/// The turn of a request that is not sent. It does not hold the bus.
pub(super) struct Unsent(pub(super) Result<Reply>);

impl Unsent {
    /// A provider's request that has just failed fails again at once.
    pub(super) fn while_resting(queue: &Queue, exchange: &Exchange) -> Option<Self> {
        if exchange.urgent || exchange.by_hand || exchange.tries.began.is_some() {
            return None;
        }
        let mut state = queue.lock();
        let unit = state.backoff.unit(exchange.unit);
        unit.rests_until().filter(|until| queue.clock.now() < *until)?;
        unit.last_failure(exchange).map(Self)
    }

    /// Only a gateway's exception needs a turn to be told in.
    pub(super) fn for_lack_of_time(queue: &Queue, exchange: &Exchange) -> Result<Self> {
        let why = match exchange.tries {
            Tries { sent: 1.., has_failed: false, .. } => IN_DOUBT,
            _ => "earlier requests had the bus",
        };
        let outcome = lack_of_time(queue.lock().backoff.unit(exchange.unit), exchange, why);
        outcome.map(|reply| Self(Ok(reply)))
    }
}

impl Turn for Unsent {
    fn exchange(&mut self, _: &Exchange) -> Result<Reply> {
        self.0.clone()
    }
}
