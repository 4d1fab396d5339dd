//! Whether a controller is bus-off, in which the kernel drops frames while `send` succeeds.
//!
//! Neither of the two signs is enough. An error frame comes at once, but only to sockets that are
//! open then. The interface's running flag is there for all to read, but follows up to a second
//! late, and not at all with a controller that recovers by itself.

use std::time::{Duration, Instant};

use crate::grant::{DeviceError, Result};

/// The classes of error frames that begin and end bus-off.
pub(super) const ERROR_CLASSES: u32 = libc::CAN_ERR_BUSOFF | libc::CAN_ERR_RESTARTED;
/// How long an error frame counts while the interface says that it runs. Not every driver
/// announces the return, and that frame too can find the buffer full.
const UNANSWERED: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct BusOff {
    announced_at: Option<Instant>,
    /// Goes up with every sign of it, so that one which is over still shows.
    signs: u64,
}

impl BusOff {
    pub(super) fn signs(&self) -> u64 {
        self.signs
    }

    pub(super) fn note_error_frame(&mut self, classes: u32, now: Instant) {
        if classes & ERROR_CLASSES != 0 {
            self.signs += 1;
            self.announced_at = (classes & libc::CAN_ERR_BUSOFF != 0).then_some(now);
        }
    }

    /// A controller that receives is on the bus.
    pub(super) fn note_frame_from_the_wire(&mut self) {
        self.announced_at = None;
    }

    /// Whether it is bus-off now, given the interface's running flag.
    pub(super) fn lasts(&mut self, running: bool, now: Instant) -> bool {
        if !running {
            // This driver keeps the flag, so the flag will show the return.
            (self.announced_at, self.signs) = (None, self.signs + 1);
        }
        !running || self.announced_at.is_some_and(|at| now - at < UNANSWERED)
    }

    /// Fails if there has been a sign of it since there were so many.
    pub(super) fn none_since(&self, signs: u64, interface: &str) -> Result<()> {
        if self.signs == signs {
            return Ok(());
        }
        Err(DeviceError::Device(format!("{interface} was bus-off, and dropped frames; {CAUSES}")))
    }
}

const CAUSES: &str = "check its wiring, termination and bit rate";

/// Not `Unavailable`, which would replace the socket, and forget what it has heard.
pub(super) fn error(interface: &str) -> DeviceError {
    DeviceError::Device(format!(
        "{interface} is bus-off; {CAUSES}, and unless it has `restart-ms`, run `ip link set {interface} type can restart`"
    ))
}
