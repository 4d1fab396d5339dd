//! Checks each use of a `socket` grant, and sends its safe messages.
//!
//! Sending and connecting take the grant's lock. Receiving does not, so a provider that waits for
//! bytes never delays a safe message.

use std::collections::VecDeque;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::scope::Message;
use super::{Backend, Endpoint, Link, Listener, Scope, halfway, shortly_before};
use crate::grant::sharing::lock;
use crate::grant::{Admission, Call, DeviceError, Origin, Result, Write};
use crate::limits;

/// How long earlier messages on other connections may take to arrive before they are given up.
const STRAGGLER_GRACE: Duration = Duration::from_millis(100);
/// How long the host listens for a peer to make safe, where no provider keeps the port open.
const PEER_WAIT: Duration = Duration::from_secs(1);

pub(crate) struct Access {
    pub(crate) origin: Origin,
    scope: Scope,
    backend: Arc<dyn Backend>,
    /// Held from asking the gate until the bytes are queued.
    sending: Mutex<()>,
    /// Never held while waiting.
    links: Mutex<Links>,
}

/// What the provider has opened. What the host opens for a safe message it closes again, so that
/// a guardian keeps no device or port from the next scan process.
#[derive(Default)]
struct Links {
    /// One for each handle, oldest first.
    open: Vec<Arc<dyn Link>>,
    /// Closed by the provider while messages were still under way.
    closing: VecDeque<Arc<dyn Link>>,
    /// Peers that the host accepted to make them safe, and the provider has yet to.
    waiting: VecDeque<Arc<dyn Link>>,
    listener: Option<Arc<dyn Listener>>,
    /// Keeps a serial port open between instances: its last close drops DTR, which resets some
    /// devices, and waits for the transmitter.
    port: Option<Arc<dyn Link>>,
}

impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        Self { origin, scope, backend, sending: Mutex::default(), links: Mutex::default() }
    }

    pub(super) fn open(self: &Arc<Self>, call: &Call) -> Result<Handle> {
        if let Endpoint::Listen(_) = self.scope.endpoint {
            return Err(DeviceError::Invalid(format!("{} listens: use accept", self.origin)));
        }
        let deadline = shortly_before(call.deadline);
        // Waiting for a safe message to finish keeps a device with room for one client usable.
        let _sending = lock(&self.sending, deadline)?;
        let handles = self.links.lock().open.len();
        if handles >= limits::CONNECTIONS {
            return Err(DeviceError::Invalid(format!(
                "over the limit of {} connections for {}; drop those no longer in use",
                limits::CONNECTIONS,
                self.origin
            )));
        }
        let link = self.backend.connect(&self.scope.endpoint, deadline)?;
        if self.scope.endpoint.serial().is_some() {
            let earlier = self.links.lock().port.replace(link.clone());
            if let Some(earlier) = earlier.filter(|_| handles == 0) {
                // Discards what came for the last instance. An error means there is nothing.
                let _ = earlier.receive(limits::TRANSFER_BYTES, Instant::now());
            }
        }
        Ok(self.hand_out(link))
    }

    /// At the limit of connections, further peers wait.
    pub(super) fn accept(self: &Arc<Self>, call: &Call) -> Result<Option<Handle>> {
        let Endpoint::Listen(address) = self.scope.endpoint else {
            return Err(DeviceError::Invalid(format!("{} does not listen: use open", self.origin)));
        };
        let _sending = lock(&self.sending, shortly_before(call.deadline))?;
        let (listener, waiting, handles) = {
            let mut links = self.links.lock();
            let listener =
                links.listener.take().map_or_else(|| self.backend.listen(address), Ok)?;
            (links.listener.insert(listener).clone(), links.waiting.pop_front(), links.open.len())
        };
        if let Some(link) = waiting {
            return Ok(Some(self.hand_out(link)));
        }
        for _ in handles..limits::CONNECTIONS {
            let Some((link, peer)) = listener.accept(Instant::now())? else { break };
            if self.scope.admits(peer) {
                return Ok(Some(self.hand_out(link)));
            }
            // The operator is told. The provider is not at fault, and sees no error.
            let what = format_args!("a connection from {peer}");
            call.deny(&self.origin, what, "peers", format_args!("\"{peer}\""));
        }
        Ok(None)
    }

    pub(crate) fn drive_safe(&self, kept: &[&Scope], deadline: Instant) -> Result<()> {
        let endpoint = &self.scope.endpoint;
        if self.scope.safe.is_empty() || kept.iter().any(|kept| kept.endpoint.same_place(endpoint))
        {
            return Ok(());
        }
        match *endpoint {
            Endpoint::Listen(address) => self.make_peers_safe(address, deadline),
            _ => self.make_device_safe(deadline),
        }
    }

    fn make_device_safe(&self, deadline: Instant) -> Result<()> {
        let _sending = lock(&self.sending, deadline)?;
        let (newest, others) = {
            let mut links = self.links.lock();
            let mut all: Vec<_> = links.closing.drain(..).collect();
            all.extend(links.open.iter().cloned());
            (if links.open.is_empty() { None } else { all.pop() }, all)
        };
        settle(others, deadline);
        if let Some(link) = newest {
            // A connection may have died unnoticed, so it must leave time for a new one.
            let until =
                if self.scope.endpoint.serial().is_some() { deadline } else { halfway(deadline) };
            if self.deliver(&[link], until).is_ok() {
                return Ok(());
            }
        }
        self.deliver(&[self.backend.connect(&self.scope.endpoint, deadline)?], deadline)
    }

    fn make_peers_safe(&self, address: SocketAddr, deadline: Instant) -> Result<()> {
        let held = self.links.lock().listener.clone();
        let (listener, mut until) = match held {
            Some(listener) => (listener, Instant::now()),
            None => {
                (self.backend.listen(address)?, halfway(deadline).min(Instant::now() + PEER_WAIT))
            }
        };
        let taken = {
            let links = self.links.lock();
            links.open.len() + links.waiting.len()
        };
        let mut arrivals = Vec::new();
        for _ in taken..limits::CONNECTIONS {
            let Some((link, peer)) = listener.accept(until)? else { break };
            if self.scope.admits(peer) {
                arrivals.push(link);
                until = Instant::now();
            }
        }

        let _sending = lock(&self.sending, deadline)?;
        let (peers, closing) = {
            let mut links = self.links.lock();
            let peers: Vec<_> =
                links.open.iter().chain(&links.waiting).chain(&arrivals).cloned().collect();
            if links.listener.is_some() {
                links.waiting.extend(arrivals);
            }
            (peers, links.closing.drain(..).collect())
        };
        settle(closing, deadline);
        if peers.is_empty() {
            let why = format!("no peer is connected to {address} to take the safe messages");
            return Err(DeviceError::Unavailable(why));
        }
        self.deliver(&peers, deadline)
    }

    /// Sends the safe messages on each link, and gives up those links on which they do not arrive.
    fn deliver(&self, links: &[Arc<dyn Link>], deadline: Instant) -> Result<()> {
        let send = |link: &Arc<dyn Link>| {
            self.scope.safe.iter().try_for_each(|message| link.send(&message.0, deadline))
        };
        let queued: Vec<_> = links.iter().map(send).collect();
        let mut outcome = Ok(());
        for (link, queued) in links.iter().zip(queued) {
            if let Err(error) = queued.and_then(|()| link.flush(deadline)) {
                link.abort();
                self.links.lock().waiting.retain(|waiting| !Arc::ptr_eq(waiting, link));
                outcome = outcome.and(Err(error));
            }
        }
        outcome
    }

    fn hand_out(self: &Arc<Self>, link: Arc<dyn Link>) -> Handle {
        self.links.lock().open.push(link.clone());
        Handle { access: self.clone(), link }
    }
}

/// Sees to it that nothing sent on `links` can arrive after a safe message, and undo it.
fn settle(links: Vec<Arc<dyn Link>>, deadline: Instant) {
    let until = halfway(deadline).min(Instant::now() + STRAGGLER_GRACE);
    links.iter().filter(|link| link.flush(until).is_err()).for_each(|link| link.abort());
}

/// A guest's `connection`.
pub struct Handle {
    access: Arc<Access>,
    link: Arc<dyn Link>,
}

impl Handle {
    pub(super) fn send(&self, call: &Call, data: &[u8]) -> Result<()> {
        if data.len() > limits::TRANSFER_BYTES {
            let why = format!("over the limit of {} bytes in one send", limits::TRANSFER_BYTES);
            return Err(DeviceError::Invalid(why));
        }
        let Access { origin, scope, .. } = &*self.access;
        let effect = scope.effect(data);
        if call.gate.withholds(|| [Write::message(&origin.name, &scope.endpoint, data, effect)]) {
            return Ok(());
        }
        let deadline = shortly_before(call.deadline);
        let _sending = lock(&self.access.sending, deadline)?;
        match call.admit(origin, Sending(data), effect)? {
            Admission::Write => self.link.send(data, deadline),
            Admission::Skip => Ok(()),
        }
    }

    pub(super) fn receive(&self, call: &Call, max: u32, wait: Duration) -> Result<Option<Vec<u8>>> {
        let (wanted, deadline) = (Instant::now() + wait, shortly_before(call.deadline));
        let max = limits::TRANSFER_BYTES.min(max as usize);
        match self.link.receive(max, wanted.min(deadline))? {
            // An empty answer would invite the guest to ask again until it is faulted.
            Some(bytes) if bytes.is_empty() && max > 0 && !wait.is_zero() && wanted > deadline => {
                Err(DeviceError::Timeout)
            }
            received => Ok(received),
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let Access { scope, links, .. } = &*self.access;
        let under_way =
            |link: &Arc<dyn Link>| link.flush(Instant::now()) == Err(DeviceError::Timeout);
        let mut links = links.lock();
        links.open.retain(|link| !Arc::ptr_eq(link, &self.link));
        links.closing.retain(under_way);
        let is_tcp = matches!(scope.endpoint, Endpoint::Tcp(_) | Endpoint::Listen(_));
        if is_tcp && !scope.safe.is_empty() && under_way(&self.link) {
            self.link.finish();
            links.closing.push_back(self.link.clone());
            let excess = links.closing.len().saturating_sub(limits::CONNECTIONS);
            links.closing.drain(..excess).for_each(|oldest| oldest.abort());
        }
    }
}

/// A message in a refusal, as the site file would spell it.
struct Sending<'a>(&'a [u8]);

impl fmt::Display for Sending<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 64;
        let start = Message(self.0.iter().copied().take(SHOWN).collect());
        let more = if self.0.len() > SHOWN { "…" } else { "" };
        write!(f, "{{ send = {start}{more} }}, which is not in always-allow,")
    }
}
