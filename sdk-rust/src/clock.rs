//! The host's monotonic clock. `std::time::Instant` and `std::thread::sleep` panic in a component.

use std::time::Duration;

use crate::{Result, host};

/// The time since some fixed moment, on the clock that stamps GPIO edges.
pub fn now() -> Duration {
    Duration::from_nanos(host::clock::now())
}

/// Waits. Fails with [`Timeout`](crate::Error::Timeout) rather than outlast the current call's deadline.
pub fn sleep(duration: Duration) -> Result<()> {
    host::clock::sleep(duration.as_nanos().try_into().unwrap_or(u64::MAX))
}

/// The delay for embedded-hal drivers.
///
/// That trait cannot fail, and a driver must not carry on as if it had waited. So a delay that
/// would outlast the call's deadline panics, and the host restarts the provider.
#[derive(Clone, Copy, Debug, Default)]
pub struct Delay;

impl Delay {
    fn wait(duration: Duration) {
        if sleep(duration).is_err() {
            panic!("a delay of {duration:?} outlasts the call: raise this provider's `timeout`");
        }
    }
}

impl embedded_hal::delay::DelayNs for Delay {
    fn delay_ns(&mut self, ns: u32) {
        Self::wait(Duration::from_nanos(ns.into()));
    }

    fn delay_us(&mut self, us: u32) {
        Self::wait(Duration::from_micros(us.into()));
    }

    fn delay_ms(&mut self, ms: u32) {
        Self::wait(Duration::from_millis(ms.into()));
    }
}
