//! The kernel's clocks as plain nanoseconds, which fit in an atomic.

use std::time::Duration;

use rustix::time::{ClockId, Timespec, clock_gettime};

/// The monotonic clock, which also stamps GPIO edges.
pub(crate) fn now() -> u64 {
    read(ClockId::Monotonic)
}

/// CPU time that the calling thread has used. Unlike [`now`], this costs a system call.
pub(crate) fn thread_cpu() -> u64 {
    read(ClockId::ThreadCPUTime)
}

pub(crate) fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

pub(crate) fn timespec(nanos: u64) -> Timespec {
    Timespec { tv_sec: (nanos / 1_000_000_000) as _, tv_nsec: (nanos % 1_000_000_000) as _ }
}

fn read(clock: ClockId) -> u64 {
    let time = clock_gettime(clock);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}
