//! Links on the kernel's sockets and serial ports.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::event::PollFlags;
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketFlags, SocketType, sockopt};

use super::lookup::Names;
use super::stream::{Medium, Stream, ready};
use super::{Backend, Endpoint, Link, Listener, Node, Remote, serial};
use crate::grant::{self, DeviceError, Opener, Result};

pub(super) const FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);
/// A TCP peer that acknowledges nothing for this long is gone. The kernel's default would go on
/// resending an old command for a quarter of an hour.
const PEER_LOST: Duration = Duration::from_secs(10);

pub(crate) struct Linux {
    opener: Arc<dyn Opener>,
    names: Names,
    /// Each is logged once, however often its port is opened.
    warned: Mutex<HashSet<String>>,
    #[cfg(feature = "listen-grants")]
    ports: super::ports::Ports,
}

impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self {
            names: opener.names(),
            opener,
            warned: Mutex::default(),
            #[cfg(feature = "listen-grants")]
            ports: Default::default(),
        }
    }

    /// Tries each of the host's addresses, sharing the time among them.
    fn dial(&self, remote: &Remote, medium: Medium, deadline: Instant) -> Result<OwnedFd> {
        let addresses = self.names.resolve(&remote.host, deadline)?;
        let mut first_error = None;
        for (tried, &address) in addresses.iter().enumerate() {
            let now = Instant::now();
            let share = deadline.saturating_duration_since(now) / (addresses.len() - tried) as u32;
            match connect(SocketAddr::new(address, remote.port), medium, now + share) {
                Ok(socket) => return Ok(socket),
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        Err(DeviceError::from_io(remote, first_error.unwrap_or(Errno::HOSTUNREACH)))
    }
}

impl Backend for Linux {
    fn connect(&self, endpoint: &Endpoint, deadline: Instant) -> Result<Arc<dyn Link>> {
        let open = |node| self.opener.open(&grant::Node::Socket(node));
        let (fd, medium) = match endpoint {
            Endpoint::Tcp(remote) => (self.dial(remote, Medium::Tcp, deadline)?, Medium::Tcp),
            Endpoint::Udp(remote) => (self.dial(remote, Medium::Udp, deadline)?, Medium::Udp),
            Endpoint::Unix(path) => (open(Node::Unix(path.clone()))?, Medium::Unix),
            Endpoint::Serial(serial) => (open(Node::Serial(serial.clone()))?, Medium::Serial),
            Endpoint::Listen(_) => {
                return Err(DeviceError::Invalid(format!("{endpoint} listens: use accept")));
            }
        };
        let warning = endpoint.serial().and_then(|wanted| serial::warning(&fd, wanted));
        if let Some(warning) = &warning
            && self.warned.lock().insert(warning.clone())
        {
            tracing::warn!("{warning}");
        }
        Ok(Arc::new(Stream { fd, medium, name: endpoint.to_string(), warning }))
    }

    #[cfg(feature = "listen-grants")]
    fn listen(&self, address: SocketAddr) -> Result<Arc<dyn Listener>> {
        self.ports.open(address)
    }

    #[cfg(not(feature = "listen-grants"))]
    fn listen(&self, _: SocketAddr) -> Result<Arc<dyn Listener>> {
        Err(DeviceError::Denied("this dinrail was built without listen-grants".into()))
    }
}

pub(super) fn new_socket(address: SocketAddr, kind: SocketType) -> rustix::io::Result<OwnedFd> {
    let family = if address.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
    net::socket_with(family, kind, FLAGS, None)
}

fn connect(address: SocketAddr, medium: Medium, deadline: Instant) -> rustix::io::Result<OwnedFd> {
    let kind = if medium == Medium::Tcp { SocketType::STREAM } else { SocketType::DGRAM };
    let socket = new_socket(address, kind)?;
    match net::connect(&socket, &address) {
        Err(Errno::INPROGRESS) if !ready(&socket, PollFlags::OUT, deadline)? => {
            return Err(Errno::TIMEDOUT);
        }
        Err(Errno::INPROGRESS) => sockopt::socket_error(&socket)??,
        other => other?,
    }
    if medium == Medium::Tcp {
        tune(&socket)?;
    }
    Ok(socket)
}

/// Sends small messages at once, and notices a peer that vanishes.
pub(super) fn tune(socket: &OwnedFd) -> rustix::io::Result<()> {
    sockopt::set_tcp_nodelay(socket, true)?;
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, PEER_LOST / 2)?;
    sockopt::set_tcp_keepintvl(socket, Duration::from_secs(1))?;
    sockopt::set_tcp_user_timeout(socket, PEER_LOST.as_millis() as u32)
}
