//! The `i2c` grant: some addresses on one bus.
//!
//! The host knows no chip. To guard the safe state it assumes what nearly all do: a write is a
//! register's number, then data for that register and the ones after it.

mod access;
mod backend;
mod hostcalls;
mod linux;
mod scope;
#[cfg(test)]
mod tests;

pub use crate::bindings::imports::i2c::Operation;
pub(crate) use access::Access;
#[doc(hidden)]
pub use access::Handle;
pub use backend::{Backend, Device};
pub(crate) use hostcalls::add_to_linker;
pub(crate) use linux::Linux;
pub use linux::Node;
pub use scope::Scope;
