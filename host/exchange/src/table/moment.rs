//! A time that two processes can compare.

use std::num::NonZeroU32;
use std::ops::{Add, Sub};
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use rustix::thread::futex::{self, Flags};
use rustix::time::{ClockId, Timespec, clock_gettime};

const SECOND: u64 = 1_000_000_000;

/// Nanoseconds on the monotonic clock. Its arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub(super) u64);

impl Moment {
    /// Later than any other.
    pub const NEVER: Self = Self(u64::MAX);

    /// The present.
    pub fn now() -> Self {
        let time = clock_gettime(ClockId::Monotonic);
        Self(time.tv_sec as u64 * SECOND + time.tv_nsec as u64)
    }

    /// Sleeps until this moment, unless `word` is not `value`, is woken, or a signal comes.
    pub(super) fn sleep_on(self, word: &AtomicU32, value: u32) {
        let time = Timespec { tv_sec: (self.0 / SECOND) as _, tv_nsec: (self.0 % SECOND) as _ };
        let _ = futex::wait_bitset(word, Flags::empty(), value, Some(&time), NonZeroU32::MAX);
    }
}

pub(super) fn nanos(span: Duration) -> u64 {
    u64::try_from(span.as_nanos()).unwrap_or(u64::MAX)
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(nanos(span)))
    }
}

impl Sub for Moment {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}
