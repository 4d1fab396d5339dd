//! The scripted far end of a socket or serial line.

use std::collections::VecDeque;

use super::{Bench, Scripted};

type Responder = Box<dyn FnMut(&[u8]) -> Vec<u8>>;

/// One peer. A receive that finds nothing moves the clock on by its wait.
#[derive(Default)]
pub struct SocketPeer {
    /// A receive never joins two of these, so each may stand for a datagram or for a fragment.
    pending: VecDeque<Vec<u8>>,
    responder: Option<Responder>,
    sent: Vec<Vec<u8>>,
    closed: bool,
    calling: bool,
}

impl Bench {
    /// The peer behind a `socket` grant.
    pub fn socket(&self, grant: &str) -> Scripted<SocketPeer> {
        self.grant(grant)
    }
}

impl Scripted<SocketPeer> {
    /// Queues bytes for the provider, to arrive in one piece.
    pub fn feed(&self, bytes: impl Into<Vec<u8>>) {
        self.state().pending.extend(Some(bytes.into()).filter(|bytes| !bytes.is_empty()));
    }

    /// Sets how the peer answers each send. An empty answer is none.
    pub fn respond(&self, responder: impl FnMut(&[u8]) -> Vec<u8> + 'static) {
        self.state().responder = Some(Box::new(responder));
    }

    /// Connects to a provider that listens.
    pub fn connect(&self) {
        self.state().calling = true;
    }

    /// Closes the connection, after what was queued. The provider may open it again.
    pub fn close(&self) {
        self.state().closed = true;
    }

    /// The provider's sends since the last call.
    pub fn take_sent(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.state().sent)
    }
}

pub mod host {
    use std::time::Duration;

    use super::{Scripted, SocketPeer};
    use crate::testing::host::clock;
    use crate::{Error, Result};

    #[derive(Debug)]
    pub struct Connection(Scripted<SocketPeer>);

    impl Connection {
        pub fn open(grant: &str) -> Result<Self> {
            let peer = Scripted::<SocketPeer>::behind(grant)?;
            peer.access()?.closed = false;
            Ok(Self(peer))
        }

        pub fn accept(grant: &str) -> Result<Option<Self>> {
            let calling =
                std::mem::take(&mut Scripted::<SocketPeer>::behind(grant)?.access()?.calling);
            calling.then(|| Self::open(grant)).transpose()
        }

        pub fn send(&self, data: &[u8]) -> Result<()> {
            let mut peer = self.0.access()?;
            if peer.closed {
                return Err(Error::unavailable("the peer has closed"));
            }
            peer.sent.push(data.into());
            let answer = peer.responder.as_mut().map(|responder| responder(data));
            peer.pending.extend(answer.filter(|answer| !answer.is_empty()));
            Ok(())
        }

        pub fn receive(&self, max: u32, wait_ms: u32) -> Result<Option<Vec<u8>>> {
            let mut peer = self.0.access()?;
            match peer.pending.pop_front() {
                Some(mut piece) => {
                    if piece.len() > max as usize {
                        peer.pending.push_front(piece.split_off(max as usize));
                    }
                    Ok(Some(piece))
                }
                None if peer.closed => Ok(None),
                None => {
                    clock::advance(Duration::from_millis(wait_ms.into()));
                    Ok(Some(Vec::new()))
                }
            }
        }
    }
}
