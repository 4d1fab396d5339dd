//! The time as a bus sees it, so that a test can run hours of a line in a moment.

use std::time::Instant;

use parking_lot::{Condvar, MutexGuard};

#[derive(Clone)]
pub(super) enum Clock {
    Real,
    /// It moves only when someone waits, so it serves one thread.
    #[cfg(test)]
    Scripted(std::sync::Arc<parking_lot::Mutex<Instant>>),
}

impl Clock {
    pub(super) fn now(&self) -> Instant {
        match self {
            Self::Real => Instant::now(),
            #[cfg(test)]
            Self::Scripted(now) => *now.lock(),
        }
    }

    pub(super) fn wait<T>(&self, signal: &Condvar, guard: &mut MutexGuard<T>, until: Instant) {
        match self {
            Self::Real => _ = signal.wait_until(guard, until),
            #[cfg(test)]
            Self::Scripted(now) => *now.lock() = until,
        }
    }
}
