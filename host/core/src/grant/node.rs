//! Every use of the file system that a grant can need.
//!
//! A confined scan process has no access to files. It asks its guardian for each [`Node`], and the
//! guardian opens only what a grant [covers](super::Scope::covers). That works for a device that is
//! plugged in later or granted by a reload, which a fixed list of paths would not.

use std::os::fd::OwnedFd;

use serde::{Deserialize, Serialize};

use super::socket::{Endpoint, Names};
use super::{Result, Scope, can, gpio, http, i2c, socket, spi, sysfs};

/// Something to open.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Node {
    /// A request for GPIO lines.
    Gpio(gpio::Node),
    /// An I2C bus.
    I2c(i2c::Node),
    /// An SPI device.
    Spi(spi::Node),
    /// A file, or a directory's listing.
    Sysfs(sysfs::Node),
    /// A serial port or a Unix socket, for a `socket` or a `modbus` grant.
    Socket(socket::Node),
    /// The secret or the certificates of an `http` grant.
    Http(http::Node),
    /// A CAN socket, which a confined process may use but not make.
    Can(can::Node),
}

/// Opens nodes.
pub trait Opener: Send + Sync {
    /// Opens `node`, ready for use.
    fn open(&self, node: &Node) -> Result<OwnedFd>;

    /// The same, for a caller that can carry on with what it has. If another process does the
    /// opening and seems to hang, this gives [`Timeout`](super::DeviceError::Timeout) at once.
    fn open_promptly(&self, node: &Node) -> Result<OwnedFd> {
        self.open(node)
    }

    /// Where host names are looked up.
    fn names(&self) -> Names {
        Names::default()
    }
}

impl Scope {
    /// The name or address of the host that it connects to, if any.
    pub fn host(&self) -> Option<String> {
        match self {
            Self::Socket(link) => link.endpoint().host(),
            Self::Modbus(bus) => bus.target().endpoint.host(),
            Self::Http(web) => web.server().endpoint().host(),
            _ => None,
        }
    }
}

impl Endpoint {
    /// The name or address of the host that it connects to, if any.
    pub fn host(&self) -> Option<String> {
        match self {
            Self::Tcp(remote) | Self::Udp(remote) => Some(remote.host.clone()),
            _ => None,
        }
    }
}

/// Opens nodes in this process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Direct;

impl Opener for Direct {
    fn open(&self, node: &Node) -> Result<OwnedFd> {
        match node {
            Node::Gpio(node) => node.open(),
            Node::I2c(node) => node.open(),
            Node::Spi(node) => node.open(),
            Node::Sysfs(node) => node.open(),
            Node::Socket(node) => node.open(),
            Node::Http(node) => node.open(),
            Node::Can(node) => node.open(),
        }
    }
}
