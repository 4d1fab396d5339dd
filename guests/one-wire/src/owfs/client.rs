//! The owserver protocol: six big-endian words, then a payload.
//!
//! A reply names no request, and the host may send its safe messages on an open connection. So each
//! request has a connection of its own, and no reply can be taken for another's.

use std::time::Duration;

use dinrail_sdk::socket::Connection;
use dinrail_sdk::{Error, Result};

pub const GRANT: &str = "link";

const READ: i32 = 2;
const WRITE: i32 = 3;
/// Lists a directory in one reply, with a slash after each subdirectory.
const LIST: i32 = 9;
/// Lets the host send several safe messages on one connection.
const PERSISTENT: i32 = 0x04;
const UNCACHED: i32 = 0x20;
/// The zeros elsewhere in the flags mean Celsius, millibars, and ids such as `28.4AEC29CDBAAB`.
const OWNET: i32 = 0x100;
/// In place of a length: the server is still working.
const PING: i32 = -1;
const MAX_PAYLOAD: i32 = 65_536;

/// What the server said: a payload, or its refusal. A broken link is an error around this.
pub type Answer<T = String> = std::result::Result<T, String>;

fn message(kind: i32, flags: i32, path: &str, data: Option<&str>) -> Vec<u8> {
    let payload = format!("/{}\0{}", path.trim_matches('/'), data.unwrap_or_default());
    let size = data.map_or(MAX_PAYLOAD, |data| data.len() as i32);
    let header = [0, payload.len() as i32, kind, flags | PERSISTENT | OWNET, size, 0];
    header.into_iter().flat_map(i32::to_be_bytes).chain(payload.bytes()).collect()
}

/// Asks the device itself.
pub fn read(path: &str) -> Vec<u8> {
    message(READ, UNCACHED, path, None)
}

/// Accepts a value from the server's cache.
pub fn read_cached(path: &str) -> Vec<u8> {
    message(READ, 0, path, None)
}

pub fn write(path: &str, text: &str) -> Vec<u8> {
    message(WRITE, UNCACHED, path, Some(text))
}

pub fn list(path: &str) -> Vec<u8> {
    message(LIST, UNCACHED, path, None)
}

#[derive(Clone, Copy)]
pub struct Client {
    pub patience: Duration,
}

impl Client {
    /// Sends one message, and returns the reply's text without its padding.
    pub fn ask(self, message: &[u8]) -> Result<Answer> {
        let mut link = Connection::open(GRANT)?;
        link.send(message)?;
        loop {
            let header = self.receive(&mut link, 24)?;
            let word = |index: usize| i32::from_be_bytes(header.as_chunks().0[index]);
            let (version, length, status, size) = (word(0), word(1), word(2), word(4));
            if version != 0 || !(PING..=MAX_PAYLOAD).contains(&length) {
                return Err(Error::device("the reply is not an owserver's: check the address"));
            }
            if length == PING {
                continue;
            }
            if status < 0 {
                return Ok(Err(refusal(status)));
            }
            let mut payload = self.receive(&mut link, length as usize)?;
            // A write's reply has a size and no payload.
            if length > 0 && !(0..=length).contains(&size) {
                return Err(Error::device("the reply's size does not fit its length"));
            }
            payload.truncate(size as usize);
            let text = String::from_utf8_lossy(&payload);
            return Ok(Ok(text.trim_matches([' ', '\0', '\n']).into()));
        }
    }

    fn receive(self, link: &mut Connection, count: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while bytes.len() < count {
            match link.receive(count - bytes.len(), self.patience)? {
                None => {
                    return Err(Error::unavailable(
                        "the server hung up before its reply was whole",
                    ));
                }
                Some(piece) if piece.is_empty() => return Err(Error::Timeout),
                Some(piece) => bytes.extend(piece),
            }
        }
        Ok(bytes)
    }
}

fn refusal(status: i32) -> String {
    match status.unsigned_abs() {
        1 | 2 | 19 => "the server has no such device or attribute".into(),
        5 => "the server could not reach the device".into(),
        21 => "that is a directory: name an attribute in it".into(),
        errno => format!("the server refused, with error {errno}"),
    }
}
