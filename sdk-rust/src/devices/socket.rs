//! A byte link to the one endpoint that a grant names: TCP, UDP, a Unix socket or a serial port.

use std::time::Duration;

use crate::{Error, Result, host};

/// An open link. It also implements embedded-io, whose reads wait up to the call's deadline.
#[derive(Debug)]
pub struct Connection {
    link: host::socket::Connection,
    /// Received to answer `read_ready`, and not yet handed on.
    peeked: Vec<u8>,
}

impl Connection {
    /// The largest UDP payload: peeking must not cut a datagram short.
    const PEEK: u32 = 65_507;

    /// Connects to the endpoint of a `socket` grant.
    pub fn open(grant: &str) -> Result<Self> {
        host::socket::Connection::open(grant).map(Self::new)
    }

    /// For a grant that listens: the next waiting peer, if any.
    pub fn accept(grant: &str) -> Result<Option<Self>> {
        Ok(host::socket::Connection::accept(grant)?.map(Self::new))
    }

    fn new(link: host::socket::Connection) -> Self {
        Self { link, peeked: Vec::new() }
    }

    /// Sends all of `data`, or one datagram.
    pub fn send(&mut self, data: impl AsRef<[u8]>) -> Result<()> {
        self.link.send(data.as_ref())
    }

    /// Up to `max` bytes, or one datagram. Empty when nothing came within `wait`; `None` once the
    /// peer has closed.
    pub fn receive(&mut self, max: usize, wait: Duration) -> Result<Option<Vec<u8>>> {
        if !self.peeked.is_empty() {
            return Ok(Some(self.peeked.drain(..max.min(self.peeked.len())).collect()));
        }
        let wait_ms = wait.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u32::MAX);
        self.link.receive(max.try_into().unwrap_or(u32::MAX), wait_ms)
    }
}

impl embedded_io::Error for Error {
    fn kind(&self) -> embedded_io::ErrorKind {
        use embedded_io::ErrorKind;
        match self {
            Self::Denied(_) => ErrorKind::PermissionDenied,
            Self::Timeout => ErrorKind::TimedOut,
            Self::Unavailable(_) => ErrorKind::NotConnected,
            Self::Device(_) => ErrorKind::InvalidData,
            Self::Invalid(_) => ErrorKind::InvalidInput,
        }
    }
}

impl embedded_io::ErrorType for Connection {
    type Error = Error;
}

impl embedded_io::Read for Connection {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        match self.receive(buffer.len(), Duration::MAX)? {
            None => Ok(0),
            Some(data) if data.is_empty() => Err(Error::Timeout),
            Some(data) => {
                let count = data.len().min(buffer.len());
                buffer[..count].copy_from_slice(&data[..count]);
                Ok(count)
            }
        }
    }
}

impl embedded_io::ReadReady for Connection {
    fn read_ready(&mut self) -> Result<bool> {
        if self.peeked.is_empty() {
            // The end of the stream can be read without waiting.
            let Some(data) = self.link.receive(Self::PEEK, 0)? else { return Ok(true) };
            self.peeked = data;
        }
        Ok(!self.peeked.is_empty())
    }
}

impl embedded_io::Write for Connection {
    fn write(&mut self, data: &[u8]) -> Result<usize> {
        if !data.is_empty() {
            self.send(data)?;
        }
        Ok(data.len())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}
