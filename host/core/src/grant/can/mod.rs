//! The `can` grant: some ids on one SocketCAN interface, classic or FD.
//!
//! An id is the unit of ownership and of safety: it has one sender, and outside run an id that has
//! safe frames carries no others.

mod access;
mod backend;
mod bus_off;
mod hostcalls;
mod ids;
mod linux;
mod mask;
mod scope;
#[cfg(test)]
mod tests;

pub use crate::bindings::imports::can::Frame;
pub(crate) use access::Access;
#[doc(hidden)]
pub use access::Handle;
pub use backend::{Backend, Port};
pub(crate) use hostcalls::add_to_linker;
pub use ids::Ids;
pub(crate) use linux::Linux;
pub use linux::Node;
pub use mask::Masked;
pub use scope::Scope;
