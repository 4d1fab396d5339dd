//! The `modbus` grant: ranges of one unit's tables, on a bus that the host owns.
//!
//! A request passes through `access` (is it granted?), `linux` (whose turn is it, and is the unit
//! alive?), `codec` (tokio-modbus) and `line` (which frame is its answer?).

mod access;
mod backend;
mod backoff;
mod codec;
mod frame;
mod hostcalls;
mod ledger;
mod line;
mod linux;
mod port;
mod request;
mod safe;
mod scope;
mod span;
mod target;
#[cfg(test)]
mod tests;

pub(crate) use access::Access;
pub use access::Handle;
pub use backend::{Backend, Bus, Exchange, Turn};
pub use frame::Framing;
pub(crate) use hostcalls::add_to_linker;
pub(crate) use linux::Linux;
pub use port::Port;
pub use request::{Reply, Request, Table};
pub use scope::Scope;
pub use span::Span;
pub use target::Target;
