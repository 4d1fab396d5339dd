//! Simulated far ends of socket grants. No real socket or serial port is opened.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Instant;

use dinrail_host::grant::socket::{self, Endpoint};
use dinrail_host::grant::{DeviceError, Result};
use parking_lot::{Condvar, Mutex};

use crate::bench::remember;
use crate::health::Use;
use crate::hook::Hook;
use crate::{Bench, Health};

/// Whatever is at an endpoint. It takes every connection and message, and is silent until it is
/// told otherwise. Clones share it.
#[derive(Clone, Default)]
pub struct Peer {
    state: Arc<Mutex<State>>,
    dialled: Arc<Condvar>,
    health: Health,
    on_connect: Hook<OnConnect>,
}

type OnConnect = dyn FnMut(Connection) -> Box<OnMessage> + Send;
type OnMessage = dyn FnMut(&[u8]) + Send;

#[derive(Default)]
struct State {
    connections: Vec<Weak<Inbox>>,
    /// Calls to a listening grant that it has yet to accept.
    waiting: VecDeque<(Arc<dyn socket::Link>, IpAddr)>,
    history: VecDeque<Vec<u8>>,
    newest: Vec<u8>,
    /// The answer to each message, for a peer with no model.
    reply: Vec<u8>,
}

/// The peer's end of one connection. Clones share it.
#[derive(Clone, Default)]
pub struct Connection(Arc<Inbox>);

/// What is on its way to the provider.
#[derive(Default)]
struct Inbox {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    messages: VecDeque<Vec<u8>>,
    closed: bool,
}

impl Connection {
    /// Sends the provider some bytes, or one datagram.
    pub fn send(&self, data: impl Into<Vec<u8>>) {
        let (mut queue, data) = (self.0.queue.lock(), data.into());
        if !queue.closed && !data.is_empty() {
            remember(&mut queue.messages, data);
            self.0.changed.notify_all();
        }
    }

    /// Ends the connection, behind what was sent.
    pub fn close(&self) {
        self.0.queue.lock().closed = true;
        self.0.changed.notify_all();
    }

    /// Whether neither end has closed it.
    pub fn is_open(&self) -> bool {
        !self.0.queue.lock().closed
    }
}

impl Peer {
    /// Calls `accept` for each new connection. What that returns gets each message sent on it.
    pub fn on_connect<F>(&self, mut accept: impl FnMut(Connection) -> F + Send + 'static)
    where
        F: FnMut(&[u8]) + Send + 'static,
    {
        self.on_connect.set(Box::new(move |connection| Box::new(accept(connection))));
    }

    /// The connections that are open, oldest first.
    pub fn connections(&self) -> Vec<Connection> {
        let state = self.state.lock();
        let all = state.connections.iter().filter_map(Weak::upgrade).map(Connection);
        all.filter(Connection::is_open).collect()
    }

    /// Connects to a grant that listens, from the address `from`.
    pub fn dial(&self, from: IpAddr) -> Connection {
        let link = self.link(false);
        let connection = link.connection.clone();
        remember(&mut self.state.lock().waiting, (Arc::new(link), from));
        self.dialled.notify_all();
        connection
    }

    /// What the host has sent since the last call, oldest first.
    pub fn take_messages(&self) -> Vec<Vec<u8>> {
        self.state.lock().history.drain(..).collect()
    }

    /// Makes it fail.
    pub fn health(&self) -> &Health {
        &self.health
    }

    pub(crate) fn newest(&self) -> Vec<u8> {
        self.state.lock().newest.clone()
    }

    pub(crate) fn reply(&self) -> Vec<u8> {
        self.state.lock().reply.clone()
    }

    pub(crate) fn set_reply(&self, reply: Vec<u8>) {
        self.state.lock().reply = reply;
    }

    fn link(&self, datagrams: bool) -> Link {
        let connection = Connection::default();
        let on_message = self.on_connect.call(|accept| Mutex::new(accept(connection.clone())));
        let mut state = self.state.lock();
        state.connections.retain(|inbox| inbox.strong_count() > 0);
        state.connections.push(Arc::downgrade(&connection.0));
        Link { peer: self.clone(), connection, datagrams, on_message }
    }
}

/// The host's end of a connection.
struct Link {
    peer: Peer,
    connection: Connection,
    datagrams: bool,
    on_message: Option<Mutex<Box<OnMessage>>>,
}

impl socket::Backend for Bench {
    fn connect(&self, endpoint: &Endpoint, _: Instant) -> Result<Arc<dyn socket::Link>> {
        let peer = self.socket(endpoint);
        peer.health.present()?;
        Ok(Arc::new(peer.link(matches!(endpoint, Endpoint::Udp(_)))))
    }

    fn listen(&self, address: SocketAddr) -> Result<Arc<dyn socket::Listener>> {
        Ok(Arc::new(self.socket(Endpoint::Listen(address))))
    }
}

impl socket::Listener for Peer {
    fn accept(&self, until: Instant) -> Result<Option<(Arc<dyn socket::Link>, IpAddr)>> {
        let mut state = self.state.lock();
        self.dialled.wait_while_until(&mut state, |state| state.waiting.is_empty(), until);
        Ok(state.waiting.pop_front())
    }
}

impl socket::Link for Link {
    fn send(&self, data: &[u8], _: Instant) -> Result<()> {
        self.peer.health.enter(Use::Write)?;
        if !self.connection.is_open() {
            return Err(DeviceError::Unavailable("the simulated peer has hung up".into()));
        }
        {
            let mut state = self.peer.state.lock();
            state.newest = data.into();
            remember(&mut state.history, data.into());
        }
        match &self.on_message {
            Some(on_message) => on_message.lock()(data),
            None => self.connection.send(self.peer.reply()),
        }
        Ok(())
    }

    fn receive(&self, max: usize, until: Instant) -> Result<Option<Vec<u8>>> {
        self.peer.health.enter(Use::Read)?;
        let Inbox { queue, changed } = &*self.connection.0;
        let mut queue = queue.lock();
        changed.wait_while_until(&mut queue, |it| it.messages.is_empty() && !it.closed, until);
        let Some(mut data) = queue.messages.pop_front() else {
            return Ok((!queue.closed).then(Vec::new));
        };
        let rest = data.split_off(max.min(data.len()));
        if !self.datagrams && !rest.is_empty() {
            queue.messages.push_front(rest);
        }
        Ok(Some(data))
    }

    fn finish(&self) {
        self.connection.close();
    }

    fn abort(&self) {
        self.connection.close();
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.connection.close();
    }
}

#[cfg(test)]
mod tests {
    use dinrail_host::grant::socket::Backend;

    use super::*;

    #[test]
    fn a_model_answers_and_hangs_up() {
        let (bench, now) = (Bench::default(), Instant::now());
        let endpoint = Endpoint::Unix("/simulated.sock".into());
        bench.socket(&endpoint).on_connect(|connection| {
            move |message: &[u8]| {
                connection.send(message.to_ascii_uppercase());
                connection.close();
            }
        });
        let link = bench.connect(&endpoint, now).unwrap();
        assert_eq!(link.receive(9, now).unwrap(), Some(vec![]));
        link.send(b"abc", now).unwrap();
        assert_eq!(link.receive(2, now).unwrap(), Some(b"AB".into()));
        assert_eq!(link.receive(2, now).unwrap(), Some(b"C".into()));
        assert_eq!(link.receive(2, now).unwrap(), None);
        assert!(link.send(b"late", now).is_err());
        assert_eq!(bench.socket("unix:/simulated.sock").take_messages(), [b"abc"]);
    }

    #[test]
    fn a_listening_grant_accepts_whoever_dials() {
        let (bench, now) = (Bench::default(), Instant::now());
        let listener = bench.listen("127.0.0.1:9".parse().unwrap()).unwrap();
        assert!(listener.accept(now).unwrap().is_none());
        let caller = bench.socket("listen:127.0.0.1:9").dial([127, 0, 0, 2].into());
        caller.send("hello");
        let (link, from) = listener.accept(now).unwrap().unwrap();
        assert_eq!(from.to_string(), "127.0.0.2");
        assert_eq!(link.receive(9, now).unwrap(), Some(b"hello".into()));
        drop(link);
        assert!(!caller.is_open());
    }
}
