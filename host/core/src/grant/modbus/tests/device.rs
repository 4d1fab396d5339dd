//! A scripted device on each transport. It shares no framing code with the host.

use std::fs::File;
use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, poll};

use crate::grant::socket::testing::{loopback, terminal};
use crate::time::timespec;

pub(super) const SCHEMES: [&str; 5] = ["tcp", "udp", "rtu-over-tcp", "rtu", "ascii"];

/// A request as the device saw it.
#[derive(Clone, Debug)]
pub(super) struct Asked {
    scheme: &'static str,
    number: [u8; 2],
    /// The unit, the function and its data.
    pub(super) body: Vec<u8>,
}

impl Asked {
    pub(super) fn parse(scheme: &'static str, wire: &[u8]) -> Option<Self> {
        let body = match scheme {
            "tcp" | "udp" => wire.get(6..)?.to_vec(),
            "ascii" => hex::decode(wire.get(1..wire.len().checked_sub(4)?)?).ok()?,
            _ => wire[..wire.len().checked_sub(2)?].to_vec(),
        };
        let asked = Self { scheme, number: *wire.first_chunk()?, body };
        (asked.frame(&asked.body) == wire).then_some(asked)
    }

    pub(super) fn function(&self) -> u8 {
        self.body[1]
    }

    pub(super) fn address(&self) -> u16 {
        u16::from_be_bytes([self.body[2], self.body[3]])
    }

    /// `body` as a reply to this request.
    pub(super) fn frame(&self, body: &[u8]) -> Vec<u8> {
        frame(self.scheme, self.number, body)
    }

    /// The proper reply of a device whose registers hold their addresses, with its odd bits on.
    pub(super) fn answer(&self) -> Vec<u8> {
        let count = u16::from_be_bytes([self.body[4], self.body[5]]);
        let data: Vec<u8> = match self.function() {
            1 | 2 => vec![0xaa; count.div_ceil(8).into()],
            3 | 4 => {
                (0..count).flat_map(|offset| (self.address() + offset).to_be_bytes()).collect()
            }
            _ => return self.frame(&self.body[..6]),
        };
        self.frame(&[&self.body[..2], &[data.len() as u8], &data].concat())
    }

    pub(super) fn exception(&self, code: u8) -> Vec<u8> {
        self.frame(&[self.body[0], self.function() | 0x80, code])
    }
}

pub(super) fn frame(scheme: &str, number: [u8; 2], body: &[u8]) -> Vec<u8> {
    match scheme {
        "tcp" | "udp" => [&number[..], &[0, 0, 0, body.len() as u8], body].concat(),
        "ascii" => {
            let checksum = body.iter().fold(0u8, |sum, &byte| sum.wrapping_sub(byte));
            format!(":{}\r\n", hex::encode_upper([body, &[checksum]].concat())).into_bytes()
        }
        _ => {
            let shift = |crc: u16, _| (crc >> 1) ^ if crc & 1 == 1 { 0xa001 } else { 0 };
            let crc =
                body.iter().fold(0xffff, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift));
            [body, &crc.to_le_bytes()].concat()
        }
    }
}

#[derive(Default)]
struct Record {
    stop: AtomicBool,
    hang_up: AtomicBool,
    connections: AtomicUsize,
    requests: Mutex<Vec<Asked>>,
}

impl Record {
    /// Waits for `fd`, and returns false if the device is dropped first.
    fn readable(&self, fd: impl AsFd) -> bool {
        while !self.stop.load(Ordering::SeqCst) {
            if poll(&mut [PollFd::new(&fd, PollFlags::IN)], Some(&timespec(5_000_000))) == Ok(1) {
                return true;
            }
        }
        false
    }

    /// Answers on a byte stream until it closes.
    fn serve(&self, scheme: &'static str, mut stream: &File, script: &mut impl Script) {
        let (mut wire, mut byte) = (Vec::new(), [0]);
        while self.readable(stream) && matches!(stream.read(&mut byte), Ok(1)) {
            wire.push(byte[0]);
            if let Some(asked) = Asked::parse(scheme, &wire) {
                wire.clear();
                self.requests.lock().push(asked.clone());
                if self.hang_up.swap(false, Ordering::SeqCst) {
                    return;
                }
                for piece in script(&asked) {
                    // The host may have hung up on an earlier piece.
                    let _ = stream.write_all(&piece);
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
        }
    }
}

/// Gives the pieces that the device sends on receiving a request.
pub(super) trait Script: FnMut(&Asked) -> Vec<Vec<u8>> + Send + 'static {}
impl<F: FnMut(&Asked) -> Vec<Vec<u8>> + Send + 'static> Script for F {}

/// Over TCP it serves one client at a time.
pub(super) struct Device {
    pub(super) target: String,
    record: Arc<Record>,
    thread: Option<JoinHandle<()>>,
}

impl Device {
    pub(super) fn healthy(scheme: &'static str) -> Self {
        Self::start(scheme, |asked: &Asked| vec![asked.answer()])
    }

    pub(super) fn start(scheme: &'static str, mut script: impl Script) -> Self {
        let shared = Arc::<Record>::default();
        let record = shared.clone();
        let (place, run): (String, Box<dyn FnOnce() + Send>) = match scheme {
            "udp" => {
                let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
                (
                    socket.local_addr().unwrap().to_string(),
                    Box::new(move || {
                        let mut wire = [0; 300];
                        while record.readable(&socket) {
                            let (count, host) = socket.recv_from(&mut wire).unwrap();
                            let asked = Asked::parse(scheme, &wire[..count]).unwrap();
                            record.requests.lock().push(asked.clone());
                            for piece in script(&asked) {
                                socket.send_to(&piece, host).unwrap();
                            }
                        }
                    }),
                )
            }
            "rtu" | "ascii" => {
                let (device, path) = terminal();
                // With nobody on the host's end, the device's end would read as hung up.
                let flags = rustix::fs::OFlags::NOCTTY | rustix::fs::OFlags::CLOEXEC;
                let held = rustix::fs::open(&path, flags, rustix::fs::Mode::empty()).unwrap();
                (
                    format!("{path}:115200:8:E:1"),
                    Box::new(move || {
                        record.serve(scheme, &device, &mut script);
                        drop(held);
                    }),
                )
            }
            _ => {
                let (listener, port) = loopback();
                (
                    format!("127.0.0.1:{port}"),
                    Box::new(move || {
                        while record.readable(&listener) {
                            let (stream, _) = listener.accept().unwrap();
                            stream.set_nodelay(true).unwrap();
                            record.connections.fetch_add(1, Ordering::SeqCst);
                            record.serve(scheme, &OwnedFd::from(stream).into(), &mut script);
                        }
                    }),
                )
            }
        };
        let thread = Some(std::thread::spawn(run));
        Self { target: format!("{scheme}:{place}"), record: shared, thread }
    }

    /// The requests since the last call.
    pub(super) fn take_requests(&self) -> Vec<Asked> {
        std::mem::take(&mut self.record.requests.lock())
    }

    pub(super) fn connections(&self) -> usize {
        self.record.connections.load(Ordering::SeqCst)
    }

    /// Makes it close the connection instead of answering the next request.
    pub(super) fn hang_up_once(&self) {
        self.record.hang_up.store(true, Ordering::SeqCst);
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.record.stop.store(true, Ordering::SeqCst);
        let finished = self.thread.take().unwrap().join().is_ok();
        assert!(finished || std::thread::panicking(), "the device panicked");
    }
}
