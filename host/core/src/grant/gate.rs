//! Decides whether an instance's write may reach its device.
//!
//! An access asks the gate *while it holds the device's lock*, and the host closes the gate before
//! it takes that lock to write the safe values. So a write in flight lands before them or not at all.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};

use parking_lot::Mutex;

use super::screen::{Address, Screen, Withheld, Write};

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
pub(crate) struct Gate(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    position: AtomicU8,
    /// Most instances have no use for the screen, and then a write costs one look at this.
    screening: AtomicBool,
    /// Only the instance's own thread locks this.
    screen: Mutex<Screen>,
}

impl Gate {
    pub(crate) fn new(position: Position) -> Self {
        let position = AtomicU8::new(position as u8);
        Self(Arc::new(Inner { position, screening: false.into(), screen: Mutex::default() }))
    }

    pub(crate) fn position(&self) -> Position {
        use Position::{Closed, Open, Retired, Revoked, Standby};
        const ALL: [Position; 5] = [Closed, Open, Standby, Retired, Revoked];
        ALL[usize::from(self.0.position.load(Ordering::SeqCst))]
    }

    /// Moves the gate, unless it is revoked.
    pub(crate) fn set(&self, position: Position) {
        let unless_revoked = |now| (now != Position::Revoked as u8).then_some(position as u8);
        let _ = self.0.position.fetch_update(Ordering::SeqCst, Ordering::SeqCst, unless_revoked);
    }

    /// From now on these addresses stay as their devices have them. Gives those that did so far.
    pub(crate) fn withhold(
        &self,
        addresses: HashMap<Address, Withheld>,
    ) -> HashMap<Address, Withheld> {
        self.with_screen(|screen| std::mem::replace(&mut screen.withheld, addresses))
    }

    /// The outcome of `calls`, and what the instance wrote in them.
    pub(crate) fn record<T>(&self, calls: impl FnOnce() -> T) -> (T, Vec<Write>) {
        self.with_screen(|screen| screen.recorded = Some(Vec::new()));
        let outcome = calls();
        (outcome, self.with_screen(|screen| screen.recorded.take()).unwrap_or_default())
    }

    fn with_screen<T>(&self, change: impl FnOnce(&mut Screen) -> T) -> T {
        let mut screen = self.0.screen.lock();
        let outcome = change(&mut screen);
        self.0.screening.store(screen.is_in_use(), Ordering::Relaxed);
        outcome
    }

    /// How much of each address of a request is withheld; `None` if nothing is.
    pub(super) fn screen<W: IntoIterator<Item = Write>>(
        &self,
        request: impl FnOnce() -> W,
    ) -> Option<Vec<Option<Withheld>>> {
        let mut screen = self.0.screening.load(Ordering::Relaxed).then(|| self.0.screen.lock())?;
        let withheld: Vec<_> = request().into_iter().map(|write| screen.pass(write)).collect();
        withheld.iter().any(Option::is_some).then_some(withheld)
    }

    /// Whether all of a request is withheld, for one that cannot be sent in part.
    pub(super) fn withholds<W: IntoIterator<Item = Write>>(
        &self,
        request: impl FnOnce() -> W,
    ) -> bool {
        self.screen(request).is_some_and(|all| all.iter().all(|it| *it == Some(Withheld::All)))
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
