//! CAN on the kernel's raw sockets.

use std::io::{self, IoSliceMut};
use std::mem;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use libc::{CAN_EFF_FLAG, CAN_EFF_MASK, CAN_MTU, CAN_RTR_FLAG, CANFD_MTU, c_int};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};
use serde::{Deserialize, Serialize};

use super::{Backend, Frame, Ids, Port};
use crate::grant::{self, DeviceError, Opener, Result};
use crate::limits;

/// The bytes before the data, in a `can_frame` and a `canfd_frame` alike.
const HEAD: usize = 8;
/// The kernel's `CAN_RAW_FILTER_MAX`.
const FILTERS: usize = 512;
/// Room for about a thousand frames, if `net.core.rmem_max` allows it.
const RECEIVE_BUFFER: usize = 512 * 1024;
/// Room in an interface's queue raises no event, so it is polled.
const STEP: Duration = Duration::from_micros(250);

/// A raw socket on one interface.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node {
    pub(super) interface: String,
}

impl Node {
    /// The socket receives nothing until it is given filters.
    pub(in crate::grant) fn open(&self) -> Result<OwnedFd> {
        let open = || {
            let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
            let raw = std::num::NonZero::new(libc::CAN_RAW as u32).map(net::Protocol::from_raw);
            let socket = net::socket_with(AddressFamily::CAN, SocketType::RAW, flags, raw)?;
            set_option::<libc::can_filter>(&socket, libc::CAN_RAW_FILTER, &[])?;
            set_option::<c_int>(&socket, libc::CAN_RAW_FD_FRAMES, &[1])?;
            net::sockopt::set_socket_recv_buffer_size(&socket, RECEIVE_BUFFER)?;
            bind(&socket, net::netdevice::name_to_index(&socket, &self.interface)?)?;
            // Binding to an interface that is down succeeds, and leaves the error here.
            net::sockopt::socket_error(&socket)??;
            Ok(socket)
        };
        open().map_err(|error| explain(&self.interface, error))
    }
}

pub(crate) struct Linux {
    opener: Arc<dyn Opener>,
}

impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self { opener }
    }
}

impl Backend for Linux {
    fn open(&self, interface: &str, ids: &[Ids]) -> Result<Box<dyn Port>> {
        let fd = self.opener.open(&grant::Node::Can(Node { interface: interface.into() }))?;
        set_option(&fd, libc::CAN_RAW_FILTER, &filters(ids)).map_err(|e| explain(interface, e))?;
        let (interface, waiting) = (interface.into(), Vec::new());
        Ok(Box::new(Socket { fd, interface, waiting, lost: 0, kernel_drops: 0 }))
    }
}

/// Filters for `ids`, or one for everything if the kernel would not take so many.
fn filters(ids: &[Ids]) -> Vec<libc::can_filter> {
    let of_range = |ids: &Ids| {
        let width = if ids.extended { CAN_EFF_FLAG } else { 0 };
        ids.blocks().map(move |(first, size)| libc::can_filter {
            can_id: first | width,
            can_mask: CAN_EFF_MASK & !(size - 1) | CAN_EFF_FLAG,
        })
    };
    let exact: Vec<_> = ids.iter().flat_map(of_range).collect();
    if exact.len() > FILTERS { vec![libc::can_filter { can_id: 0, can_mask: 0 }] } else { exact }
}

struct Socket {
    fd: OwnedFd,
    interface: String,
    /// Read from the kernel, and not yet taken.
    waiting: Vec<Frame>,
    lost: u32,
    /// The kernel's count when it was last read.
    kernel_drops: u32,
}

impl Socket {
    /// Reads what the kernel has, and shows `echoed` each frame that this socket sent itself.
    fn drain(&mut self, mut echoed: impl FnMut(&Frame)) -> io::Result<()> {
        let mut raw = [0; CANFD_MTU];
        for _ in 0..limits::CAN_FRAMES {
            let (buffers, control) = (&mut [IoSliceMut::new(&mut raw)], &mut Default::default());
            let message = match net::recvmsg(&self.fd, buffers, control, RecvFlags::empty()) {
                Err(Errno::AGAIN) => break,
                message => message?,
            };
            let frame = decode(&raw, message.bytes == CANFD_MTU);
            if message.flags.bits() & libc::MSG_CONFIRM as u32 != 0 {
                echoed(&frame);
            } else if self.waiting.len() < limits::CAN_FRAMES {
                self.waiting.push(frame);
            } else {
                self.lost = self.lost.saturating_add(1);
            }
        }
        Ok(())
    }

    fn pause(&self, deadline: Instant) -> Result<()> {
        if Instant::now() >= deadline {
            let interface = &self.interface;
            return Err(DeviceError::Device(format!(
                "{interface}: frames do not get on the bus; check its wiring and bit rate, and that another node is on"
            )));
        }
        std::thread::sleep(STEP);
        Ok(())
    }

    /// A driver hands a frame back to its sender once a node has acknowledged it.
    fn send_and_await_echoes(&mut self, frames: &[Frame], deadline: Instant) -> Result<()> {
        let mut pending: Vec<&Frame> = Vec::new();
        let mut outcome = Ok(());
        for frame in frames {
            match self.send(frame, deadline) {
                Ok(()) => pending.push(frame),
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        loop {
            let drained = self.drain(|echo| pending.retain(|frame| *frame != echo));
            drained.map_err(|error| explain(&self.interface, error))?;
            if pending.is_empty() {
                return outcome;
            }
            self.pause(deadline)?;
        }
    }
}

impl Port for Socket {
    fn send(&mut self, frame: &Frame, deadline: Instant) -> Result<()> {
        let raw = encode(frame);
        loop {
            match net::send(&self.fd, &raw, SendFlags::empty()) {
                Ok(_) => return Ok(()),
                Err(Errno::NOBUFS | Errno::AGAIN) => self.pause(deadline)?,
                Err(Errno::INVAL) if frame.fd => {
                    let why = format!("{} is not set up for CAN FD: add `fd on`", self.interface);
                    return Err(DeviceError::Invalid(why));
                }
                Err(error) => return Err(explain(&self.interface, error.into())),
            }
        }
    }

    fn deliver(&mut self, frames: &[Frame], deadline: Instant) -> Result<()> {
        let hear_own = |socket: &Self, on: c_int| {
            set_option(&socket.fd, libc::CAN_RAW_RECV_OWN_MSGS, &[on])
                .map_err(|error| explain(&socket.interface, error))
        };
        // In a full buffer the echoes would find no room.
        self.drain(|_| {}).map_err(|error| explain(&self.interface, error))?;
        hear_own(self, 1)?;
        let outcome = self.send_and_await_echoes(frames, deadline);
        outcome.and(hear_own(self, 0))
    }

    fn take(&mut self) -> Result<(Vec<Frame>, u32)> {
        let drops = self.drain(|_| {}).and_then(|()| drops(&self.fd));
        let drops = drops.map_err(|error| explain(&self.interface, error))?;
        let new_drops = drops.wrapping_sub(mem::replace(&mut self.kernel_drops, drops));
        Ok((mem::take(&mut self.waiting), mem::take(&mut self.lost).saturating_add(new_drops)))
    }

    fn discard(&mut self) -> Result<()> {
        self.waiting.clear();
        self.take().map(drop)
    }
}

fn encode(frame: &Frame) -> Vec<u8> {
    let flag = |is_set: bool, flag: u32| if is_set { flag } else { 0 };
    let id = frame.id | flag(frame.extended, CAN_EFF_FLAG) | flag(frame.remote, CAN_RTR_FLAG);
    let mut raw = id.to_ne_bytes().to_vec();
    raw.extend([frame.data.len() as u8, flag(frame.fd, libc::CANFD_BRS as u32) as u8, 0, 0]);
    raw.extend(frame.data.iter().filter(|_| !frame.remote));
    raw.resize(if frame.fd { CANFD_MTU } else { CAN_MTU }, 0);
    raw
}

fn decode(raw: &[u8; CANFD_MTU], fd: bool) -> Frame {
    let [a, b, c, d, length, ..] = *raw;
    let id = u32::from_ne_bytes([a, b, c, d]);
    let remote = id & CAN_RTR_FLAG != 0;
    let data = raw[HEAD..].iter().take(length.into()).map(|&byte| if remote { 0 } else { byte });
    let extended = id & CAN_EFF_FLAG != 0;
    Frame { id: id & CAN_EFF_MASK, extended, remote, fd, data: data.collect() }
}

fn explain(interface: &str, error: io::Error) -> DeviceError {
    DeviceError::Unavailable(match error.raw_os_error() {
        Some(libc::ENODEV | libc::ENXIO) => format!("there is no CAN interface named {interface}"),
        Some(libc::ENETDOWN) => format!("{interface} is down; run `ip link set {interface} up`"),
        Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT) => {
            format!("{interface}: the kernel offers no CAN sockets; run `modprobe can-raw`")
        }
        _ => return DeviceError::from_io(interface, error),
    })
}

fn checked(status: c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[allow(unsafe_code)]
fn set_option<T: Copy>(socket: &OwnedFd, name: c_int, value: &[T]) -> io::Result<()> {
    let (start, size) = (value.as_ptr().cast(), size_of_val(value) as libc::socklen_t);
    // SAFETY: the descriptor is open, and the kernel reads only the `size` bytes of `value`.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_CAN_RAW, name, start, size) })
}

#[allow(unsafe_code)]
fn bind(socket: &OwnedFd, index: u32) -> io::Result<()> {
    // SAFETY: the address holds only integers, so all zeros is a value.
    let mut address: libc::sockaddr_can = unsafe { mem::zeroed() };
    (address.can_family, address.can_ifindex) = (libc::AF_CAN as _, index as _);
    let size = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the descriptor is open, and the kernel reads only the `size` bytes of `address`.
    checked(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size) })
}

/// How many frames have found the socket's buffer full.
#[allow(unsafe_code)]
fn drops(socket: &OwnedFd) -> io::Result<u32> {
    let mut counters = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let mut size = size_of_val(&counters) as libc::socklen_t;
    let (fd, start) = (socket.as_raw_fd(), counters.as_mut_ptr().cast());
    // SAFETY: the descriptor is open, and the kernel writes at most `size` bytes to `counters`.
    checked(unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_MEMINFO, start, &mut size) })?;
    Ok(counters[libc::SK_MEMINFO_DROPS as usize])
}
