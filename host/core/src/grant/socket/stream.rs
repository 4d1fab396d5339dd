//! A link on a non-blocking descriptor. Every wait is a `poll` with a deadline.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, Shutdown, sockopt};
use rustix::termios::QueueSelector;

use super::Link;
use crate::grant::{DeviceError, Result};
use crate::time;

/// How often [`Link::flush`] looks at the kernel's queue, whose emptying raises no event.
const FLUSH_STEP: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Medium {
    Tcp,
    Udp,
    Unix,
    Serial,
}

pub(super) struct Stream {
    pub(super) fd: OwnedFd,
    pub(super) medium: Medium,
    /// For error messages.
    pub(super) name: String,
    pub(super) warning: Option<String>,
}

/// Whether `fd` has one of `events`, or an error, by `until`.
pub(super) fn ready(fd: impl AsFd, events: PollFlags, until: Instant) -> rustix::io::Result<bool> {
    loop {
        let left = time::timespec(time::nanos(until.saturating_duration_since(Instant::now())));
        match rustix::event::poll(&mut [PollFd::new(&fd, events)], Some(&left)) {
            Err(Errno::INTR) => {}
            polled => return polled.map(|count| count > 0),
        }
    }
}

impl Stream {
    fn error(&self, error: Errno) -> DeviceError {
        match error {
            // On a serial port this means that the adapter was unplugged.
            Errno::IO => DeviceError::Unavailable(format!("{}: {error}", self.name)),
            _ => DeviceError::from_io(&self.name, error),
        }
    }

    fn write_all(&self, rest: &mut &[u8], deadline: Instant) -> rustix::io::Result<()> {
        loop {
            let written = match self.medium {
                Medium::Serial => rustix::io::write(&self.fd, rest),
                _ => rustix::net::send(&self.fd, rest, SendFlags::NOSIGNAL),
            };
            match written {
                Ok(count) if count == rest.len() => return Ok(()),
                Ok(count) => *rest = &rest[count..],
                Err(Errno::AGAIN | Errno::INTR) => {}
                Err(error) => return Err(error),
            }
            if Instant::now() >= deadline || !ready(&self.fd, PollFlags::OUT, deadline)? {
                return Err(Errno::TIMEDOUT);
            }
        }
    }

    /// For a datagram, the count is its whole length even if `buffer` is shorter.
    fn read(&self, buffer: &mut [u8]) -> rustix::io::Result<usize> {
        match self.medium {
            Medium::Udp => Ok(rustix::net::recv(&self.fd, buffer, RecvFlags::TRUNC)?.1),
            _ => rustix::io::read(&self.fd, buffer),
        }
    }

    /// Whether a TCP peer has yet to acknowledge something, or a serial port to transmit it.
    #[allow(unsafe_code)]
    fn has_backlog(&self) -> bool {
        let mut bytes: libc::c_int = 0;
        matches!(self.medium, Medium::Tcp | Medium::Serial)
            // SAFETY: the descriptor is open, and TIOCOUTQ writes one int through the pointer.
            && unsafe { libc::ioctl(self.fd.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) } == 0
            && bytes > 0
    }
}

impl Link for Stream {
    fn send(&self, data: &[u8], deadline: Instant) -> Result<()> {
        let mut rest = data;
        self.write_all(&mut rest, deadline).map_err(|error| {
            if rest.len() < data.len() {
                self.abort();
            }
            self.error(error)
        })
    }

    fn receive(&self, max: usize, until: Instant) -> Result<Option<Vec<u8>>> {
        while max > 0 && ready(&self.fd, PollFlags::IN, until).map_err(|e| self.error(e))? {
            let mut buffer = vec![0; max];
            match self.read(&mut buffer) {
                Ok(0) if self.medium != Medium::Udp => return Ok(None),
                Ok(count) if count > max => {
                    return Err(DeviceError::Device(format!(
                        "{}: a datagram of {count} bytes came, and only {max} were asked for",
                        self.name
                    )));
                }
                Ok(count @ 1..) => {
                    buffer.truncate(count);
                    return Ok(Some(buffer));
                }
                Ok(0) | Err(Errno::AGAIN | Errno::INTR) if Instant::now() < until => {}
                Ok(0) | Err(Errno::AGAIN | Errno::INTR) => break,
                Err(error) => return Err(self.error(error)),
            }
        }
        Ok(Some(Vec::new()))
    }

    fn flush(&self, deadline: Instant) -> Result<()> {
        while self.has_backlog() {
            let now = Instant::now();
            // With no events asked for, only an error or a hang-up ends the wait early.
            let broken = ready(&self.fd, PollFlags::empty(), deadline.min(now + FLUSH_STEP));
            if broken != Ok(false) && self.has_backlog() {
                return Err(self.error(Errno::CONNRESET));
            }
            if now >= deadline {
                return Err(DeviceError::Timeout);
            }
        }
        match self.medium {
            // A closed port on a nearby host has been reported by now.
            Medium::Udp => sockopt::socket_error(&self.fd).flatten().map_err(|e| self.error(e)),
            _ => Ok(()),
        }
    }

    fn warning(&self) -> Option<String> {
        self.warning.clone()
    }

    fn finish(&self) {
        if matches!(self.medium, Medium::Tcp | Medium::Unix) {
            // This fails only if the connection has ended already.
            let _ = rustix::net::shutdown(&self.fd, Shutdown::Write);
        }
    }

    fn abort(&self) {
        // Each of these fails only if the link has gone, and its backlog with it.
        let _ = match self.medium {
            // Unlike a close, this resets the connection while others still hold the descriptor.
            Medium::Tcp => rustix::net::connect_unspec(&self.fd),
            Medium::Unix => rustix::net::shutdown(&self.fd, Shutdown::Both),
            Medium::Serial => rustix::termios::tcflush(&self.fd, QueueSelector::OFlush),
            Medium::Udp => Ok(()),
        };
    }
}
