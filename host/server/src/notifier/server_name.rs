//! The host that a notifier connects to. No library may look it up: in the scan process only the
//! guardian can.

use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use dinrail_host::grant::DeviceError;
use dinrail_host::grant::socket::Names;

use crate::Files;

#[derive(Clone)]
pub(crate) struct ServerName {
    /// A name or an IP address, with no brackets.
    pub(crate) text: String,
    names: Names,
}

impl ServerName {
    pub(crate) fn new(text: &str, files: &mut Files) -> Self {
        Self { text: text.into(), names: files.will_reach(text) }
    }

    pub(crate) fn addresses(&self, patience: Duration) -> io::Result<Vec<IpAddr>> {
        self.names.resolve(&self.text, Instant::now() + patience).map_err(|error| match error {
            DeviceError::Unavailable(why) => io::Error::other(why),
            other => io::Error::other(other.describe()),
        })
    }
}

impl PartialEq for ServerName {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl std::fmt::Debug for ServerName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.text.fmt(f)
    }
}
