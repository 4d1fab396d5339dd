//! What every front end of dinrail calls: channels, items, actions, keys and saved changes.
//!
//! Each operation takes a [`Caller`], checks its rights, and leaves a line in the audit log. So a
//! front end only translates, and none can do what another would refuse. Nothing here runs on the
//! scan thread, or holds a lock that it needs.

mod audit;
mod caller;
mod changes;
mod channels;
mod control;
mod debts;
mod editing;
mod error;
#[cfg(feature = "eva")]
pub mod eva;
pub mod items;
mod keys;
pub mod limits;
mod mode;
mod notices;
mod pattern;
pub mod policy;
mod ports;
mod providers;
mod steward;
pub mod store;
mod tokens;

pub use audit::AuditEntry;
pub use caller::{Caller, Role};
pub use channels::{ChannelState, ForceState};
pub use control::{Control, ScanState, Settings};
pub use debts::DebtState;
pub use editing::put;
pub use error::Error;
pub use keys::{Key, Keys};
pub use notices::{Notice, Subscriber};
pub use pattern::Pattern;
pub use ports::{ModbusUnit, Register};
pub use providers::{ProviderDetails, Record};
pub use steward::{Simulator, Steward};

/// The result of an operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Seconds since 1970, as events and logs give the time.
pub fn unix_time() -> f64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0.0, |elapsed| elapsed.as_secs_f64())
}
