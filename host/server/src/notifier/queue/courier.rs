//! Takes a queue's events to its target, and tries again for as long as that is down.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dinrail_host::printable;

use super::{Failure, Receipt, Shared, Sink};
use crate::notifier::Context;
use crate::notifier::worker::Backoff;

/// How often an idle courier lets its sink do upkeep.
const IDLE: Duration = Duration::from_millis(500);

pub(super) struct Courier<S> {
    context: Context,
    shared: Arc<Shared>,
    sink: S,
    /// The least time from one delivery to the next, unless events are piling up.
    pace: Duration,
    /// Halved at each rejection, until the event to blame is alone, and at each timeout, until a
    /// slow line carries it.
    batch: usize,
    is_online: bool,
    /// Why an event was last given up, so that the log says it once.
    complaint: String,
}

impl<S: Sink> Courier<S> {
    pub(super) fn new(context: Context, shared: Arc<Shared>, sink: S, pace: Duration) -> Self {
        let complaint = String::new();
        Self { context, shared, sink, pace, batch: S::BATCH, is_online: false, complaint }
    }

    pub(super) fn run(mut self) {
        let mut backoff = Backoff::default();
        let probed = self.sink.probe();
        self.report(probed);
        loop {
            let has_chores = !self.context.is_stopped() && self.sink.tend();
            let mut backlog = self.shared.backlog.lock();
            if backlog.len() == 0 && backlog.is_complete() {
                return;
            }
            let mut lent = backlog.lend(self.batch);
            if lent.as_ref().is_ok_and(Vec::is_empty) && !has_chores {
                self.shared.filled.wait_for(&mut backlog, IDLE);
                lent = backlog.lend(self.batch);
            }
            let waiting = backlog.len();
            drop(backlog);

            let began = Instant::now();
            let outcome = match lent {
                Ok(events) if events.is_empty() && self.is_online => continue,
                Ok(events) if events.is_empty() => self.sink.probe().map(|()| 0),
                Ok(events) => self.deliver(&events),
                Err(trouble) => Err(Failure::Down(trouble)),
            };
            let has_caught_up = outcome.as_ref().is_ok_and(|handled| *handled == waiting);
            self.report(outcome.map(drop));
            if self.is_online {
                backoff = Backoff::default();
            } else if !self.context.pause(backoff.next_wait()) {
                return;
            }
            if has_caught_up && !has_chores {
                self.context.pause(self.pace.saturating_sub(began.elapsed()));
            }
        }
    }

    /// Says how many of `events` are done with.
    fn deliver(&mut self, events: &[String]) -> Result<usize, Failure> {
        let began = Instant::now();
        let outcome = self.sink.deliver(events);
        let share_of_timeout = began.elapsed().div_duration_f64(self.context.timeout);
        let Receipt { handled, discarded } = match outcome {
            Ok(receipt) if share_of_timeout > 0.4 => receipt,
            Ok(receipt) => {
                self.batch = S::BATCH.min(2 * self.batch);
                receipt
            }
            // A target that refuses its test too refuses everything, and no event is to blame.
            Err(Failure::Rejected(_)) if self.sink.probe().is_ok() => match events.len() {
                // It may have recovered just before its test, so the event gets another try.
                1 => match self.sink.deliver(events) {
                    Err(Failure::Rejected(why)) => {
                        Receipt { handled: 1, discarded: Some((1, why)) }
                    }
                    again => again?,
                },
                many => {
                    self.batch = many / 2;
                    return Ok(0);
                }
            },
            Err(failure) => {
                if share_of_timeout > 0.9 {
                    self.batch = events.len().div_ceil(2);
                }
                return Err(failure);
            }
        };
        let settled = self.shared.backlog.lock().settle(events.len(), handled);
        let lost = discarded.as_ref().map_or(0, |(count, _)| settled.min(*count));
        self.context.health.count_sent((settled - lost) as u64);
        self.context.health.count_dropped(lost as u64);
        if let Some((_, why)) = discarded.filter(|(_, why)| *why != self.complaint) {
            let name = &self.context.name;
            tracing::warn!("the target of notifier {name} refused an event: {}", printable(&why));
            self.complaint = why;
        }
        Ok(handled)
    }

    fn report(&mut self, outcome: Result<(), Failure>) {
        self.is_online = outcome.is_ok();
        let Err(failure) = outcome else { return self.context.health.online() };
        let mut reason = failure.to_string();
        if let Some(trouble) = self.shared.backlog.lock().trouble().filter(|own| *own != reason) {
            reason = format!("{reason}; and {trouble}");
        }
        self.context.health.offline(reason);
    }
}
