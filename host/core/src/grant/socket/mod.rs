//! The `socket` grant: a byte link to one endpoint, over TCP, UDP, a Unix socket or a serial port.
//!
//! The host cannot know what the bytes mean. So its safe state is a list of whole messages, and
//! outside run a grant that has any lets only listed messages through.

mod access;
mod backend;
mod endpoint;
mod hostcalls;
mod linux;
mod lookup;
mod node;
#[cfg(feature = "listen-grants")]
mod ports;
mod scope;
mod serial;
mod stream;
#[cfg(test)]
pub(super) mod testing;
#[cfg(test)]
mod tests;
mod usb;

use std::time::{Duration, Instant};

pub(crate) use access::Access;
pub use access::Handle;
pub use backend::{Backend, Link, Listener};
pub(crate) use endpoint::Mistake;
pub use endpoint::{Endpoint, Parity, Remote, Rs485, Serial, SerialDevice};
pub(crate) use hostcalls::add_to_linker;
pub(crate) use linux::Linux;
pub use lookup::Names;
pub use node::Node;
pub use scope::Scope;
pub use usb::{SerialPort, UsbDescriptor};

/// When a wait must end for the guest to return its error before `deadline`, which would fault it.
pub(super) fn shortly_before(deadline: Instant) -> Instant {
    let left = deadline.saturating_duration_since(Instant::now());
    let margin = (left / 5).clamp(Duration::from_millis(1), Duration::from_millis(50));
    deadline.checked_sub(margin).unwrap_or(deadline)
}

/// When half of the time until `deadline` will have passed.
pub(super) fn halfway(deadline: Instant) -> Instant {
    let now = Instant::now();
    now + deadline.saturating_duration_since(now) / 2
}
