//! The network front ends of dinrail. Each only translates to and from [`dinrail_control`].
//!
//! Each is a module behind a cargo feature, with a `Settings` that implements `FrontEnd`.

#[cfg(feature = "rest")]
mod api;
#[cfg(feature = "console")]
mod console;
#[cfg(any(feature = "modbus-server", feature = "mqtt"))]
mod debts;
#[cfg(any(feature = "mqtt", feature = "uc-api", feature = "webhook"))]
mod eva;
mod files;
mod fleet;
mod front_ends;
mod identity;
#[cfg(feature = "modbus-server")]
mod modbus;
mod notifier;
#[cfg(feature = "uc-api")]
mod templates;

pub use files::Files;
pub use fleet::{FleetHost, HostState, MirrorStatus};
pub use front_ends::{FrontEnds, Settings};
#[cfg(feature = "history")]
pub use notifier::history;
pub use notifier::{NotifierState, NotifierStatus};
