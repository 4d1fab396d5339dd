//! How a `socket` grant reaches its endpoint. Nothing here checks a scope.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use super::Endpoint;
use crate::grant::{Rehearsal, Result};

/// Makes links.
pub trait Backend: Send + Sync {
    /// A new link to `endpoint`, which is not [`Endpoint::Listen`].
    fn connect(&self, endpoint: &Endpoint, deadline: Instant) -> Result<Arc<dyn Link>>;

    /// A listener on `address`. While one is held, asking again must not fail as busy.
    fn listen(&self, address: SocketAddr) -> Result<Arc<dyn Listener>>;
}

/// An open link. One thread may send while another waits to receive. Dropping it closes it.
pub trait Link: Send + Sync {
    /// Queues all of `data`. After a failure, no part of it may be joined to a later message.
    fn send(&self, data: &[u8], deadline: Instant) -> Result<()>;

    /// Up to `max` bytes, or one datagram. Empty if nothing came by `until`, and `None` once the
    /// peer has closed.
    fn receive(&self, max: usize, until: Instant) -> Result<Option<Vec<u8>>>;

    /// Waits until all that was sent has reached the peer, as far as the link can tell.
    fn flush(&self, _deadline: Instant) -> Result<()> {
        Ok(())
    }

    /// Tells the peer that nothing more will be sent.
    fn finish(&self) {}

    /// Gives up what has not reached the peer, so that it cannot arrive later. This ends a
    /// connection.
    fn abort(&self) {}

    /// A setting that was asked for, and that the link does not have.
    fn warning(&self) -> Option<String> {
        None
    }
}

/// A port that peers connect to.
pub trait Listener: Send + Sync {
    /// The next peer and its address, if one comes by `until`.
    fn accept(&self, until: Instant) -> Result<Option<(Arc<dyn Link>, IpAddr)>>;
}

impl Backend for Arc<Rehearsal> {
    fn connect(&self, _: &Endpoint, _: Instant) -> Result<Arc<dyn Link>> {
        Ok(Arc::new(self.clone()))
    }

    fn listen(&self, _: SocketAddr) -> Result<Arc<dyn Listener>> {
        Ok(Arc::new(self.clone()))
    }
}

impl Link for Arc<Rehearsal> {
    fn send(&self, _: &[u8], _: Instant) -> Result<()> {
        Ok(())
    }

    fn receive(&self, _: usize, _: Instant) -> Result<Option<Vec<u8>>> {
        Err(self.no_answer())
    }
}

impl Listener for Arc<Rehearsal> {
    fn accept(&self, _: Instant) -> Result<Option<(Arc<dyn Link>, IpAddr)>> {
        Ok(None)
    }
}
