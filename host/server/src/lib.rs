//! The network front ends of dinrail. Each only translates to and from [`dinrail_control`].
//!
//! Each is a module behind a cargo feature, with a `Settings` that implements `FrontEnd`.

#[cfg(feature = "rest")]
mod api;
#[cfg(feature = "console")]
mod console;
mod files;
mod front_ends;
#[cfg(feature = "modbus-server")]
mod modbus;

pub use files::Files;
pub use front_ends::{FrontEnds, Settings};
