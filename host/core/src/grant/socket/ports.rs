//! The TCP ports that `listen:` grants open.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::Mutex;
use rustix::event::PollFlags;
use rustix::io::Errno;
use rustix::net::{self, SocketType, sockopt};

use super::endpoint::overlap;
use super::linux::{FLAGS, new_socket, tune};
use super::stream::{Medium, Stream, ready};
use super::{Endpoint, Link, Listener};
use crate::grant::{DeviceError, Result};

/// Peers that may wait to be accepted.
const BACKLOG: i32 = 64;

#[derive(Default)]
pub(super) struct Ports(Mutex<Vec<Weak<Port>>>);

impl Ports {
    pub(super) fn open(&self, address: SocketAddr) -> Result<Arc<dyn Listener>> {
        let mut ports = self.0.lock();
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
        let stream =
            Stream { fd, medium: Medium::Tcp, name: format!("peer {peer}"), warning: None };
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
