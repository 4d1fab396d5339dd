//! Runs ureq on the `socket` grant's TCP links. They bound a name lookup without leaving a thread
//! behind for each try, and can take back bytes that have not arrived.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport,
};

use crate::grant::DeviceError;
use crate::grant::socket::{self, Endpoint, Link};

/// Connects to the grant's server, whatever a request's URI says.
pub(super) struct Dialler {
    pub(super) sockets: Arc<dyn socket::Backend>,
    pub(super) endpoint: Endpoint,
}

impl Connector for Dialler {
    type Out = Wire;

    fn connect(&self, details: &ConnectionDetails, _: Option<()>) -> Result<Option<Wire>, Error> {
        let link = self.sockets.connect(&self.endpoint, end(details.timeout)).map_err(carry)?;
        let config = details.config;
        let buffers = LazyBuffers::new(config.input_buffer_size(), config.output_buffer_size());
        Ok(Some(Wire { link, buffers, unanswered: false }))
    }
}

/// Leaves the lookup to [`Dialler`].
#[derive(Debug)]
pub(super) struct NoLookup;

impl Resolver for NoLookup {
    fn resolve(&self, _: &Uri, _: &Config, _: NextTimeout) -> Result<ResolvedSocketAddrs, Error> {
        Ok(self.empty())
    }
}

pub(super) struct Wire {
    link: Arc<dyn Link>,
    buffers: LazyBuffers,
    /// Nothing has come since the last bytes went out.
    unanswered: bool,
}

impl Transport for Wire {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        self.unanswered = true;
        self.link.send(&self.buffers.output()[..amount], end(timeout)).map_err(carry)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        let room = self.buffers.input_append_buf();
        if room.is_empty() {
            return Err(carry(DeviceError::Device("a line of the reply does not end".into())));
        }
        let Some(bytes) = self.link.receive(room.len(), end(timeout)).map_err(carry)? else {
            return Ok(false);
        };
        if bytes.is_empty() {
            return Err(carry(DeviceError::Timeout));
        }
        room[..bytes.len()].copy_from_slice(&bytes);
        self.buffers.input_appended(bytes.len());
        self.unanswered = false;
        Ok(true)
    }

    fn is_open(&mut self) -> bool {
        self.link.receive(1, Instant::now()) == Ok(Some(Vec::new()))
    }
}

impl Drop for Wire {
    /// After a plain close the kernel would go on sending a request that was given up, and it
    /// could arrive after the safe ones.
    fn drop(&mut self) {
        if self.unanswered || self.link.flush(Instant::now()).is_err() {
            self.link.abort();
        }
    }
}

/// Every request has a timeout. One without would fail at once rather than hang.
fn end(timeout: NextTimeout) -> Instant {
    let now = Instant::now();
    now.checked_add(*timeout.after).filter(|_| !timeout.after.is_not_happening()).unwrap_or(now)
}

/// As an I/O error, a reset would pass for the end of a reply of unknown length.
fn carry(error: DeviceError) -> Error {
    Error::Other(Box::new(error))
}

impl fmt::Debug for Dialler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Dialler").field(&self.endpoint).finish()
    }
}

impl fmt::Debug for Wire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Wire").finish_non_exhaustive()
    }
}
