//! The `sysfs` grant: named files under one directory, in sysfs or anywhere else.
//!
//! Opening a file follows only the links that the kernel made. Any other link is resolved apart,
//! and what it leads to must be granted under its own name.

mod access;
mod backend;
mod hostcalls;
mod linux;
mod node;
mod pattern;
mod scope;
#[cfg(test)]
mod tests;

pub(crate) use access::Access;
#[doc(hidden)]
pub use access::Handle;
pub use backend::{Backend, Direction, File};
pub(crate) use hostcalls::add_to_linker;
pub(crate) use linux::Linux;
pub use node::Node;
pub use scope::Scope;
