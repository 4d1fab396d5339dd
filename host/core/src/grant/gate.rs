//! Decides whether an instance's write may reach its device.
//!
//! An access asks the gate *while it holds the device's lock*, and the host closes the gate before
//! it takes that lock to write the safe values. So a write in flight lands before them or not at all.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

/// What an instance may do to outputs that have a safe value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Position {
    /// Outside run: only safe values pass.
    Closed,
    /// In run.
    Open,
    /// Another instance drives the outputs. Safe values are swallowed, so that an `initialize`
    /// that clears its outputs cannot disturb them.
    Standby,
    /// The device is another instance's for good. Every write is swallowed, so that a `shutdown`
    /// can neither clear an output that holds nor put the chip to sleep.
    Retired,
    /// The instance has faulted, and may write nothing. This is final.
    Revoked,
}

/// What a write would do to the grant's safe values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effect {
    /// It touches nothing that has one.
    Unguarded,
    /// It writes only safe values to what has one.
    Safe,
    /// It departs from one.
    Departs,
}

/// What to do with a write that is not refused.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    Write,
    /// Report success, and leave the device alone.
    Skip,
}

/// One instance's gate. Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Gate(Arc<AtomicU8>);

impl Gate {
    pub(crate) fn new(position: Position) -> Self {
        Self(Arc::new(AtomicU8::new(position as u8)))
    }

    pub(crate) fn position(&self) -> Position {
        use Position::{Closed, Open, Retired, Revoked, Standby};
        const ALL: [Position; 5] = [Closed, Open, Standby, Retired, Revoked];
        ALL[usize::from(self.0.load(Ordering::SeqCst))]
    }

    /// Moves the gate, unless it is revoked.
    pub(crate) fn set(&self, position: Position) {
        let unless_revoked = |now| (now != Position::Revoked as u8).then_some(position as u8);
        let _ = self.0.fetch_update(Ordering::SeqCst, Ordering::SeqCst, unless_revoked);
    }

    pub(super) fn admit(&self, effect: Effect) -> Option<Admission> {
        match (self.position(), effect) {
            (Position::Revoked, _) => None,
            (Position::Retired, _) => Some(Admission::Skip),
            (Position::Open, _) | (_, Effect::Unguarded) => Some(Admission::Write),
            (Position::Closed, Effect::Safe) => Some(Admission::Write),
            (Position::Standby, Effect::Safe) => Some(Admission::Skip),
            (_, Effect::Departs) => None,
        }
    }
}
