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

use std::sync::{Arc, Weak};

use dinrail_control::{Error, Result};
use dinrail_host::grant::modbus::Table;
use image::Image;
use parking_lot::Mutex;
pub(crate) use settings::parse;

/// The running server's tables, for other front ends. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Tables(Arc<Mutex<Weak<Image>>>);

impl Tables {
    /// What a Modbus client would read, with bits as 0 and 1. It checks no rights, and renews no lease.
    #[allow(dead_code, reason = "a build may have no front end that reads them")]
    pub(crate) fn read(&self, table: Table, first: u16, count: u16) -> Result<Vec<u16>> {
        let none = || {
            Error::NotFound(
                "there is no Modbus server; add [modbus-server] to the site file".into(),
            )
        };
        let image = self.0.lock().upgrade().ok_or_else(none)?;
        image.read(table, first, count)
    }
}
