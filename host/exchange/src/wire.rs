//! Messages and descriptors over a Unix stream socket.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Room for the largest site file, with every character escaped.
const LONGEST: u32 = 64 << 20;
const ONE_DESCRIPTOR: usize = rustix::cmsg_space!(ScmRights(1));

/// A message is its length and then JSON. A descriptor rides on a byte of its own. Nothing is
/// read ahead, since that would lose descriptors.
pub struct Wire(pub UnixStream);

impl Wire {
    /// Two that lead to each other.
    pub fn pair() -> io::Result<(Self, Self)> {
        UnixStream::pair().map(|(one, other)| (Self(one), Self(other)))
    }

    /// Sends one message.
    pub fn send(&self, message: &impl Serialize) -> io::Result<()> {
        let json = serde_json::to_vec(message)?;
        let length = u32::try_from(json.len()).map_err(io::Error::other)?;
        (&self.0).write_all(&[&length.to_le_bytes()[..], &json].concat())
    }

    /// Waits for one message.
    pub fn receive<T: DeserializeOwned>(&self) -> io::Result<T> {
        let mut length = [0; 4];
        (&self.0).read_exact(&mut length)?;
        let mut json = Vec::new();
        (&self.0).take(u32::from_le_bytes(length).min(LONGEST).into()).read_to_end(&mut json)?;
        Ok(serde_json::from_slice(&json)?)
    }

    /// Sends a copy of a descriptor.
    pub fn send_fd(&self, descriptor: impl AsFd) -> io::Result<()> {
        let (descriptors, mut space) =
            ([descriptor.as_fd()], [MaybeUninit::uninit(); ONE_DESCRIPTOR]);
        let mut rider = SendAncillaryBuffer::new(&mut space);
        rider.push(SendAncillaryMessage::ScmRights(&descriptors));
        retry_on_intr(|| {
            rustix::net::sendmsg(&self.0, &[IoSlice::new(&[0])], &mut rider, SendFlags::NOSIGNAL)
        })?;
        Ok(())
    }

    /// Waits up to `patience` for something to receive, or for the end of the stream.
    pub fn is_ready_within(&self, patience: Duration) -> bool {
        // A receive timeout would start afresh at each signal, and a PLC may get one every scan.
        let began = Instant::now();
        let ready = retry_on_intr(|| {
            let left = patience.saturating_sub(began.elapsed()).try_into().ok();
            poll(&mut [PollFd::new(&self.0, PollFlags::IN)], left.as_ref())
        });
        ready != Ok(0)
    }

    /// The end of the stream is `UnexpectedEof`. Any other error means that this one was lost.
    pub fn receive_fd(&self) -> io::Result<OwnedFd> {
        let mut space = [MaybeUninit::uninit(); ONE_DESCRIPTOR];
        let mut rider = RecvAncillaryBuffer::new(&mut space);
        let received = retry_on_intr(|| {
            rustix::net::recvmsg(
                &self.0,
                &mut [IoSliceMut::new(&mut [0])],
                &mut rider,
                RecvFlags::CMSG_CLOEXEC,
            )
        });
        if received.map_or(true, |received| received.bytes == 0) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let descriptor = rider.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
            _ => None,
        });
        descriptor
            .ok_or_else(|| io::Error::other("a descriptor was lost; raise the limit on open files"))
    }
}
