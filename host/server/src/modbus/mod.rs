//! The Modbus TCP server: a PLC or a SCADA system uses the site's channels as its I/O.
//!
//! A value that is not good is never served unmarked, and every write is a lease that only its
//! own connection's requests renew.

mod encoding;
mod frames;
mod image;
mod journal;
mod listener;
mod map;
mod settings;

pub(crate) use settings::parse;
