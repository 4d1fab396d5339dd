//! The `gpio` grant: single lines of one chip.
//!
//! The host owns the output lines. It requests each at its safe level and holds it for as long as
//! a grant has it, whatever becomes of the provider.

mod access;
mod backend;
mod hostcalls;
mod linux;
mod node;
mod output;
mod scope;
#[cfg(test)]
mod tests;

pub use crate::bindings::imports::gpio::{Bias, Drive, Edge, Edges, Input};
pub(crate) use access::Access;
#[doc(hidden)]
pub use access::Handle;
pub use backend::{Backend, EdgeQueue, Inputs, Pin};
pub(crate) use hostcalls::add_to_linker;
pub(crate) use linux::Linux;
pub use node::{HeldLine, Node, chip_label};
pub use output::{Driver, Line, Wave};
pub use scope::{Chip, Scope};
