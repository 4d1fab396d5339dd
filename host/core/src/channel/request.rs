//! Requests: whatever asks an output to leave its safe value.
//!
//! Each is stamped with its output's generation, and the scan obeys only the present one.
//! [`Cell::interrupt`] alone advances it.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::Duration;

use super::cell::Expiring;
use super::{Cell, NO_VALUE, Value};
use crate::time;

/// The time between two interruptions of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Generation(
    /// When it began, so that a value can be stamped by when it was worked out.
    pub(crate) u64,
);

/// A value for an output, for as long as nothing interrupts that output.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// What is asked for.
    pub value: Value,
    /// The output's generation when that was decided.
    pub generation: Generation,
    /// How long it stands. The scan keeps this time, whatever becomes of whoever asked.
    pub lease: Option<Duration>,
    /// What follows the lease, in place of the safe value.
    pub afterwards: Option<Value>,
}

impl Request {
    /// One with no end.
    pub fn new(value: Value, generation: Generation) -> Self {
        Self { value, generation, lease: None, afterwards: None }
    }

    /// With a `lease`, it ends.
    #[must_use]
    pub fn lasting(self, lease: Option<Duration>) -> Self {
        Self { lease, ..self }
    }

    /// At its end the output goes to `value`.
    #[must_use]
    pub fn then(self, value: Value) -> Self {
        Self { afterwards: Some(value), ..self }
    }
}

/// What has become of an output's last request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Requested {
    /// There was none, or it was withdrawn, or an interruption has voided it.
    Nothing,
    /// It stands, with this value.
    Standing(Value),
    /// Its lease has run out.
    RanOut,
}

/// What ends a generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    /// The site stops, or the provider fails or restarts. The end of such a pause counts too, so
    /// that nothing which was asked during it takes effect later.
    Pause,
    /// The channel is removed, or now reaches another device, address or bit.
    Removal,
}

/// An output's generation and its last request.
pub(crate) struct Slot {
    generation: AtomicU64,
    stamp: AtomicU64,
    value: Expiring,
    afterwards: AtomicU64,
}

impl Slot {
    pub(super) fn new(Generation(first): Generation) -> Self {
        Self {
            generation: first.into(),
            stamp: first.into(),
            value: Expiring::none(),
            afterwards: NO_VALUE.to_bits().into(),
        }
    }

    fn is_current(&self) -> bool {
        self.stamp.load(Acquire) == self.generation.load(SeqCst)
    }
}

impl Cell {
    pub(crate) fn generation(&self) -> Generation {
        Generation(self.slot.generation.load(SeqCst))
    }

    /// Voids every request so far.
    pub(crate) fn interrupt(&self, interruption: Interruption) {
        let now = time::now();
        let _ = self.slot.generation.fetch_update(SeqCst, SeqCst, |last| Some(now.max(last + 1)));
        if interruption == Interruption::Removal {
            self.set_force(NO_VALUE, u64::MAX);
            self.moved.store(true, Relaxed);
        }
        self.home.requests_changed.store(true, Release);
    }

    /// Asks for `value` up to `until`, and then for `afterwards`. Returns false if `generation` is
    /// over. Either value may be `NO_VALUE`, for the safe one.
    pub(crate) fn request_until(
        &self,
        generation: Generation,
        (value, until): (f64, u64),
        afterwards: f64,
    ) -> bool {
        if generation != self.generation() {
            return false;
        }
        let slot = &self.slot;
        let ends_alike = slot.afterwards.load(Relaxed) == afterwards.to_bits();
        if !ends_alike {
            slot.afterwards.store(afterwards.to_bits(), Relaxed);
        }
        // The stamp goes last, so that it cannot revive the value before this one.
        if slot.value.set(value, until) || !ends_alike || slot.stamp.load(Relaxed) != generation.0 {
            slot.stamp.store(generation.0, Release);
            self.home.requests_changed.store(true, Release);
        }
        true
    }

    /// With `None` it asks for the safe value.
    pub(crate) fn request(&self, generation: Generation, value: Option<f64>) {
        self.request_until(generation, (value.unwrap_or(NO_VALUE), u64::MAX), NO_VALUE);
    }

    /// The same for a value that was worked out at `moment`, and so is void if the output has been
    /// interrupted since.
    pub(crate) fn request_as_of(&self, moment: u64, value: f64) {
        let generation = self.generation();
        if generation.0 <= moment {
            self.request(generation, Some(value));
        }
    }

    pub(crate) fn withdraw(&self) {
        self.request(self.generation(), None);
    }

    /// Moves the end of a request that stands. Returns whether there was one.
    pub(crate) fn renew(&self, now: u64, until: u64) -> bool {
        let standing = self.slot.value.get(now).filter(|_| self.slot.is_current());
        // The stamp stays, so an interruption meanwhile voids it all the same.
        if standing.is_some_and(|(value, _)| self.slot.value.set(value, until)) {
            self.home.requests_changed.store(true, Release);
        }
        standing.is_some()
    }

    /// What the scan obeys, and until when.
    pub(crate) fn in_request(&self, now: u64) -> Option<(f64, u64)> {
        let slot = Some(&self.slot).filter(|slot| slot.is_current())?;
        let afterwards = || Some(f64::from_bits(slot.afterwards.load(Relaxed)));
        let for_good = |value: f64| value.is_finite().then_some((value, u64::MAX));
        slot.value.get(now).or_else(|| for_good(afterwards()?))
    }

    pub(crate) fn requested(&self, now: u64) -> Requested {
        match (self.slot.is_current(), self.slot.value.get(now)) {
            (true, Some((value, _))) => Requested::Standing(self.typed(value)),
            (true, None) if self.slot.value.get(0).is_some() => Requested::RanOut,
            _ => Requested::Nothing,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::channel::Kind;

    fn output() -> Cell {
        Cell::new("skid.pump".into(), Kind::DigitalOutput, Arc::default(), Generation(0))
    }

    #[test]
    fn what_was_decided_before_an_interruption_is_void_whenever_it_arrives() {
        let cell = output();
        let (before, moment) = (cell.generation(), time::now() - 1);
        cell.request(before, Some(1.0));
        cell.interrupt(Interruption::Pause);
        assert!(!cell.renew(0, u64::MAX));
        assert!(!cell.request_until(before, (1.0, u64::MAX), NO_VALUE));
        cell.request_as_of(moment, 1.0);
        assert_eq!(cell.in_request(0), None);
    }

    #[test]
    fn a_lease_ends_in_the_value_that_it_names_and_an_interruption_ends_that_too() {
        let cell = output();
        cell.request_until(cell.generation(), (0.0, 10), 1.0);
        assert_eq!(cell.in_request(9), Some((0.0, 10)));
        assert_eq!(cell.in_request(10), Some((1.0, u64::MAX)));
        assert_eq!((cell.requested(10), cell.renew(10, 20)), (Requested::RanOut, false));
        cell.interrupt(Interruption::Pause);
        assert_eq!((cell.in_request(10), cell.requested(10)), (None, Requested::Nothing));
    }

    #[test]
    fn only_a_removal_ends_a_force() {
        let cell = output();
        cell.set_force(1.0, u64::MAX);
        cell.interrupt(Interruption::Pause);
        assert!(cell.force.get(0).is_some());
        cell.interrupt(Interruption::Removal);
        assert_eq!(cell.force.get(0), None);
    }
}
