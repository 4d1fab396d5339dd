//! Whose turn it is on a bus.
//!
//! Safe values for units that answer go first. Everything else goes in the order of asking, except
//! that units which have missed a reply wait for their share of the time, and go one at a time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Exchange;
use super::backoff::Backoff;
use super::clock::Clock;

/// The order of a bus's users, and what it knows of its units.
pub(super) struct Queue {
    state: Mutex<State>,
    pub(super) clock: Clock,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) backoff: Backoff,
    taken: bool,
    /// In the order of asking.
    waiters: Vec<Waiter>,
}

struct Waiter {
    unit: Option<u8>,
    urgent: bool,
    not_before: Option<Instant>,
    deadline: Instant,
    /// Its own, so that passing the bus on wakes one thread.
    signal: Arc<Condvar>,
}

/// Dropping it passes the bus on.
pub(super) struct Held<'a>(&'a Queue);

impl Queue {
    pub(super) fn new(clock: Clock) -> Self {
        Self { state: Mutex::default(), clock }
    }

    /// Nobody holds this lock while waiting for a device.
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// `None` if the turn has not come by `deadline`.
    pub(super) fn wait(&self, exchange: Option<&Exchange>, deadline: Instant) -> Option<Held<'_>> {
        let signal = Arc::new(Condvar::new());
        let mut state = self.lock();
        state.waiters.push(Waiter {
            unit: exchange.map(|it| it.unit),
            urgent: exchange.is_some_and(|it| it.urgent),
            not_before: exchange.and_then(|it| it.tries.not_before),
            deadline,
            signal: signal.clone(),
        });
        loop {
            let now = self.clock.now();
            let own = state.waiters.iter().position(|it| Arc::ptr_eq(&it.signal, &signal))?;
            let is_next = !state.taken && state.next(now) == Some(own);
            if now >= deadline {
                state.waiters.remove(own);
                state.wake(now);
                return None;
            }
            if is_next {
                state.waiters.remove(own);
                state.taken = true;
                return Some(Held(self));
            }
            state.wake(now);
            let due = state.due(&state.waiters[own]).filter(|due| *due > now);
            self.clock.wait(&signal, &mut state, due.map_or(deadline, |due| due.min(deadline)));
        }
    }
}

impl State {
    /// The time that the turn in progress may take, if all that wait for units that answer are to
    /// have as much and half of their time is to be left.
    pub(super) fn share(&self, now: Instant) -> Option<Duration> {
        let waiting = || self.waiters.iter().filter(|it| self.rank(it).is_none());
        let first = waiting().map(|it| it.deadline).min()?;
        Some(first.saturating_duration_since(now) / (2 * waiting().count() as u32))
    }

    fn rank(&self, waiter: &Waiter) -> Option<impl Ord + use<>> {
        self.backoff.rank(waiter.unit?)
    }

    fn due(&self, waiter: &Waiter) -> Option<Instant> {
        waiter.not_before.max(waiter.unit.and_then(|unit| self.backoff.held_back_until(unit)))
    }

    fn next(&self, now: Instant) -> Option<usize> {
        let ready = || self.waiters.iter().enumerate().filter(|(_, it)| self.due(it) <= Some(now));
        let answering = ready().filter(|(_, it)| self.rank(it).is_none());
        let missing = ready().filter(|(_, it)| self.rank(it).is_some());
        let missing = missing.min_by_key(|(_, it)| (self.rank(it), !it.urgent));
        let order = |(place, it): &(usize, &Waiter)| {
            (!it.urgent, it.urgent && self.rank(it).is_some(), *place)
        };
        answering.chain(missing).min_by_key(order).map(|(place, _)| place)
    }

    /// Wakes whoever is next, or else whoever will be, so that it waits for the right time.
    fn wake(&self, now: Instant) {
        if !self.taken {
            let soonest = || self.waiters.iter().min_by_key(|it| self.due(it));
            if let Some(waiter) = self.next(now).map(|next| &self.waiters[next]).or_else(soonest) {
                waiter.signal.notify_one();
            }
        }
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.taken = false;
        state.wake(self.0.clock.now());
    }
}
