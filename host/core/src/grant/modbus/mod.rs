//! The `modbus` grant: ranges of one unit's tables, on a bus that the host owns.
//!
//! A request passes through `access` (is it granted?), `retry` (one turn for each try), `queue`
//! (whose turn is it?), `line` (which frame is its answer?) and `turn` (what follows a failure?).

mod access;
mod backend;
mod backoff;
mod clock;
mod codec;
mod connection;
mod counters;
mod echo;
mod frame;
mod hostcalls;
mod ledger;
mod line;
mod linux;
mod miss;
mod options;
mod port;
mod queue;
mod request;
mod retry;
mod safe;
mod scope;
mod span;
mod target;
#[cfg(test)]
mod tests;
mod turn;

pub(crate) use access::Access;
pub use access::Handle;
pub use backend::{Backend, Bus, Exchange, Turn};
pub use counters::{Counters, UnitStatus};
pub use frame::Framing;
pub(crate) use hostcalls::add_to_linker;
pub(crate) use linux::Linux;
pub use port::Port;
pub use request::{Reply, Request, Table};
pub use retry::Tries;
pub(crate) use retry::ask;
pub use scope::Scope;
pub use span::Span;
pub use target::Target;
