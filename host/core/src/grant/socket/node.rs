//! Opens the links that live in the file system. Nothing here blocks.

use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use serde::{Deserialize, Serialize};

use super::{Endpoint, Serial, serial};
use crate::grant::{DeviceError, Result};

/// A link that takes a path to open.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Node {
    /// A serial port, with its settings applied.
    Serial(Serial),
    /// A connection to a Unix stream socket.
    Unix(PathBuf),
}

impl Node {
    pub(crate) fn of(endpoint: &Endpoint) -> Option<Self> {
        match endpoint {
            Endpoint::Serial(serial) => Some(Self::Serial(serial.clone())),
            Endpoint::Unix(path) => Some(Self::Unix(path.clone())),
            Endpoint::Tcp(_) | Endpoint::Udp(_) | Endpoint::Listen(_) => None,
        }
    }

    pub(crate) fn open(&self) -> Result<OwnedFd> {
        match self {
            Self::Unix(path) => connect(path).map_err(|e| DeviceError::from_io(path.display(), e)),
            Self::Serial(serial) => serial::open(serial),
        }
    }
}

fn connect(path: &Path) -> rustix::io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
    rustix::net::connect(&socket, &SocketAddrUnix::new(path)?)?;
    Ok(socket)
}
