//! As much of ZeroMQ's protocol, ZMTP 3.0, as one PUB or SUB connection needs.
//!
//! The `zeromq` crate allocates whatever length a frame claims. Here that would let any agent on
//! the network end the scan process, so this skips a long frame instead of holding it.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use rustix::net::sockopt;

use super::payload::LARGEST;
use crate::notifier::endpoint::Endpoint;

const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
const READY: &[u8] = b"\x05READY";
const SOCKET_TYPE: &[u8] = b"\x0bSocket-Type";

#[derive(Clone, Copy)]
pub(super) enum Role {
    Publisher,
    Subscriber,
}

pub(super) struct Socket(TcpStream);

struct Frame {
    flags: u8,
    /// `None` for one that was too long.
    body: Option<Vec<u8>>,
}

impl Socket {
    pub(super) fn connect(to: &Endpoint, role: Role, patience: Duration) -> io::Result<Self> {
        let mut outcome = Err(io::Error::other("its name has no address"));
        for address in to.host.addresses(patience)? {
            let address = (address, to.port).into();
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, patience));
        }
        let stream = outcome?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(patience))?;
        stream.set_read_timeout(Some(patience))?;
        // This version of the protocol has no heartbeat, so TCP must notice a broker that is gone.
        sockopt::set_socket_keepalive(&stream, true)?;
        sockopt::set_tcp_keepidle(&stream, Duration::from_secs(1))?;
        sockopt::set_tcp_keepintvl(&stream, Duration::from_secs(1))?;
        sockopt::set_tcp_user_timeout(&stream, patience.as_millis() as u32)?;

        let socket = Self(stream);
        socket.shake_hands(role)?;
        socket.0.set_read_timeout(None)?;
        Ok(socket)
    }

    fn shake_hands(&self, role: Role) -> io::Result<()> {
        let mut greeting = [0; 64];
        (greeting[0], greeting[9], greeting[10]) = (0xff, 0x7f, 3);
        greeting[12..16].copy_from_slice(b"NULL");
        (&self.0).write_all(&greeting)?;
        let mut theirs = [0; 64];
        (&self.0).read_exact(&mut theirs)?;
        if theirs[0] != 0xff || theirs[10] < 3 || theirs[12..32] != greeting[12..32] {
            return Err(io::Error::other("it does not speak ZeroMQ 3 without security"));
        }

        let (own, other): (&[u8], &[u8]) = match role {
            Role::Publisher => (b"PUB", b"SUB"),
            Role::Subscriber => (b"SUB", b"PUB"),
        };
        self.write(&[(COMMAND, &[READY, &socket_type(own)].concat())])?;
        let ready = self.frame()?.body.filter(|body| body.starts_with(READY)).unwrap_or_default();
        let fitting = [socket_type(other), socket_type(&[b"X", other].concat())];
        match fitting.iter().any(|it| ready.windows(it.len()).any(|window| window == it)) {
            true => Ok(()),
            false => Err(io::Error::other("it is another of the broker's ports")),
        }
    }

    /// To every topic that starts so.
    pub(super) fn subscribe(&self, topic: &str) -> io::Result<()> {
        self.write(&[(0, &[&[1], topic.as_bytes()].concat())])
    }

    /// The broker does the filtering, so this goes whoever has subscribed.
    pub(super) fn publish(&self, topic: &str, payload: &[u8]) -> io::Result<()> {
        self.write(&[(MORE, topic.as_bytes()), (0, payload)])
    }

    /// Waits for a message of exactly a topic and a payload, and skips all else.
    pub(super) fn receive(&self) -> io::Result<[Vec<u8>; 2]> {
        let mut parts = Vec::new();
        loop {
            let Frame { flags, body } = self.frame()?;
            if flags & COMMAND == 0 && parts.len() < 3 {
                parts.push(body);
            }
            if flags & (COMMAND | MORE) == 0
                && let Ok([Some(topic), Some(payload)]) =
                    <[_; 2]>::try_from(std::mem::take(&mut parts))
            {
                return Ok([topic, payload]);
            }
        }
    }

    /// This also ends another thread's wait.
    pub(super) fn close(&self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }

    fn write(&self, frames: &[(u8, &[u8])]) -> io::Result<()> {
        let mut bytes = Vec::new();
        for (flags, body) in frames {
            match u8::try_from(body.len()) {
                Ok(length) => bytes.extend([*flags, length]),
                Err(_) => {
                    bytes.push(flags | LONG);
                    bytes.extend((body.len() as u64).to_be_bytes());
                }
            }
            bytes.extend(*body);
        }
        (&self.0).write_all(&bytes)
    }

    fn frame(&self) -> io::Result<Frame> {
        let (mut stream, mut flags, mut length) = (&self.0, [0], [0; 8]);
        stream.read_exact(&mut flags)?;
        let [flags] = flags;
        stream.read_exact(&mut length[if flags & LONG == 0 { 7 } else { 0 }..])?;
        let length = u64::from_be_bytes(length);
        if length > LARGEST as u64 {
            let skipped = io::copy(&mut stream.take(length), &mut io::sink())?;
            let frame = (skipped == length).then_some(Frame { flags, body: None });
            return frame.ok_or_else(|| ErrorKind::UnexpectedEof.into());
        }
        let mut body = vec![0; length as usize];
        stream.read_exact(&mut body)?;
        Ok(Frame { flags, body: Some(body) })
    }
}

fn socket_type(name: &[u8]) -> Vec<u8> {
    [SOCKET_TYPE, &(name.len() as u32).to_be_bytes(), name].concat()
}

/// An error of one of these connections, for people.
pub(super) fn explain(at: &Endpoint, error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::UnexpectedEof => format!("{at} closed the connection"),
        ErrorKind::WouldBlock | ErrorKind::TimedOut => format!("{at} did not answer in time"),
        _ => format!("{at}: {error}"),
    }
}
