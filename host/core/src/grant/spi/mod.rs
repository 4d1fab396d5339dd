//! The `spi` grant: one spidev node, which is one chip select.
//!
//! SPI has no common idea of a register, so the gate judges whole frames: all the bytes that go
//! out while the chip is selected.

mod access;
mod backend;
mod hostcalls;
mod linux;
mod scope;
#[cfg(test)]
mod tests;

pub use crate::bindings::imports::spi::Operation;
pub(crate) use access::Access;
#[doc(hidden)]
pub use access::Handle;
pub use backend::{Backend, Clock, Device};
pub(crate) use hostcalls::add_to_linker;
pub(crate) use linux::Linux;
pub use linux::Node;
pub use scope::Scope;
