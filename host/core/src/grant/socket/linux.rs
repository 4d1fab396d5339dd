//! Links and listeners on the kernel's sockets and serial ports.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::event::PollFlags;
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketFlags, SocketType, sockopt};

use super::endpoint::overlap;
use super::lookup::Names;
use super::stream::{Medium, Stream, ready};
use super::{Backend, Endpoint, Link, Listener, Node, Remote};
use crate::grant::{self, DeviceError, Opener, Result};

const FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);
/// A TCP peer that acknowledges nothing for this long is gone. The kernel's default would go on
/// resending an old command for a quarter of an hour.
const PEER_LOST: Duration = Duration::from_secs(10);
/// Peers that may wait to be accepted.
const BACKLOG: i32 = 64;

pub(crate) struct Linux {
    opener: Arc<dyn Opener>,
    names: Arc<Names>,
    ports: Mutex<Vec<Weak<Port>>>,
}

impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self { opener, names: Names::system(), ports: Mutex::default() }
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
        Ok(Arc::new(Stream { fd, medium, name: endpoint.to_string() }))
    }

    fn listen(&self, address: SocketAddr) -> Result<Arc<dyn Listener>> {
        let mut ports = self.ports.lock();
        ports.retain(|port| port.strong_count() > 0);
        let open = ports.iter().filter_map(Weak::upgrade);
        let rivals: Vec<_> = open.filter(|port| overlap(port.address, address)).collect();
        if let Some(port) = rivals.iter().find(|port| port.address == address) {
            return Ok(port.clone());
        }
        let socket = bind(address, &rivals)
            .map_err(|error| DeviceError::from_io(Endpoint::Listen(address), error))?;
        let port = Arc::new(Port { socket, address });
        ports.push(Arc::downgrade(&port));
        Ok(port)
    }
}

fn new_socket(address: SocketAddr, kind: SocketType) -> rustix::io::Result<OwnedFd> {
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
fn tune(socket: &OwnedFd) -> rustix::io::Result<()> {
    sockopt::set_tcp_nodelay(socket, true)?;
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, PEER_LOST / 2)?;
    sockopt::set_tcp_keepintvl(socket, Duration::from_secs(1))?;
    sockopt::set_tcp_user_timeout(socket, PEER_LOST.as_millis() as u32)
}

/// `rivals` are our own listeners on the same port, left from before a grant's address changed.
/// The port is opened to sharing only for this moment, so another program still finds it taken.
fn bind(address: SocketAddr, rivals: &[Arc<Port>]) -> rustix::io::Result<OwnedFd> {
    let socket = new_socket(address, SocketType::STREAM)?;
    sockopt::set_socket_reuseaddr(&socket, true)?;
    let share = |on| {
        let mut pairs = rivals.iter().flat_map(|rival| [&rival.socket, &socket]);
        pairs.try_for_each(|socket| sockopt::set_socket_reuseport(socket, on))
    };
    share(true)?;
    let listening = net::bind(&socket, &address).and_then(|()| net::listen(&socket, BACKLOG));
    share(false)?;
    listening.map(|()| socket)
}

struct Port {
    socket: OwnedFd,
    address: SocketAddr,
}

impl Listener for Port {
    fn accept(&self, until: Instant) -> Result<Option<(Arc<dyn Link>, IpAddr)>> {
        let failed = |error| DeviceError::from_io(Endpoint::Listen(self.address), error);
        if !ready(&self.socket, PollFlags::IN, until).map_err(failed)? {
            return Ok(None);
        }
        let (fd, peer) = match net::acceptfrom_with(&self.socket, FLAGS) {
            // Another thread took the peer, or it left.
            Err(Errno::AGAIN | Errno::INTR | Errno::CONNABORTED | Errno::PROTO) => return Ok(None),
            accepted => accepted.map_err(failed)?,
        };
        let Some(peer) = peer.and_then(|peer| SocketAddr::try_from(peer).ok()) else {
            return Ok(None);
        };
        tune(&fd).map_err(failed)?;
        let stream = Stream { fd, medium: Medium::Tcp, name: format!("peer {peer}") };
        Ok(Some((Arc::new(stream), peer.ip().to_canonical())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_shared_with_our_own_listener_but_with_no_other() {
        let socket = bind(([127, 0, 0, 1], 0).into(), &[]).unwrap();
        let address = net::getsockname(&socket).unwrap().try_into().unwrap();
        let old = Arc::new(Port { socket, address });
        let _new = bind(address, std::slice::from_ref(&old)).unwrap();
        assert_eq!(bind(address, &[]).unwrap_err(), Errno::ADDRINUSE);
    }
}
