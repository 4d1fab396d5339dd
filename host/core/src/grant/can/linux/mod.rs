//! CAN on the kernel's raw sockets.

use std::io::{self, IoSliceMut};
use std::mem;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use libc::{CAN_EFF_FLAG, CAN_EFF_MASK, CAN_ERR_FLAG, CAN_MTU, CAN_RTR_FLAG, CANFD_MTU, c_int};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};
use serde::{Deserialize, Serialize};

use super::bus_off::{self, BusOff};
use super::{Backend, Frame, Ids, Masked, Port};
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
    /// The socket receives only the news of bus-off until it is given filters.
    pub(in crate::grant) fn open(&self) -> Result<OwnedFd> {
        let open = || {
            let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
            let raw = std::num::NonZero::new(libc::CAN_RAW as u32).map(net::Protocol::from_raw);
            let socket = net::socket_with(AddressFamily::CAN, SocketType::RAW, flags, raw)?;
            set_option::<libc::can_filter>(&socket, libc::CAN_RAW_FILTER, &[])?;
            set_option(&socket, libc::CAN_RAW_ERR_FILTER, &[bus_off::ERROR_CLASSES])?;
            set_option::<c_int>(&socket, libc::CAN_RAW_FD_FRAMES, &[1])?;
            net::sockopt::set_socket_recv_buffer_size(&socket, RECEIVE_BUFFER)?;
            let index = net::netdevice::name_to_index(&socket, &self.interface)?;
            bind(&socket, index)?;
            // Binding to an interface that is down succeeds, and leaves the error here.
            net::sockopt::socket_error(&socket)??;
            Ok((socket, index))
        };
        let (socket, index) = open().map_err(|error| explain(&self.interface, error))?;
        if self.has_lost_carrier(index) { Err(bus_off::error(&self.interface)) } else { Ok(socket) }
    }

    /// Shows a bus-off that began before the socket was there, and that the flags do not show yet.
    fn has_lost_carrier(&self, index: u32) -> bool {
        let number = |name| -> Option<u32> {
            let path = format!("/sys/class/net/{}/{name}", self.interface);
            std::fs::read_to_string(path).ok()?.trim().parse().ok()
        };
        // The files may be those of another network namespace.
        number("ifindex") == Some(index) && number("carrier") == Some(0)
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
        self.open_masked(interface, ids, &[])
    }

    fn open_masked(
        &self,
        interface: &str,
        ids: &[Ids],
        masked: &[Masked],
    ) -> Result<Box<dyn Port>> {
        let fd = self.opener.open(&grant::Node::Can(Node { interface: interface.into() }))?;
        set_option(&fd, libc::CAN_RAW_FILTER, &filters(ids, masked))
            .map_err(|error| explain(interface, error))?;
        Ok(Box::new(Socket::new(fd, interface)))
    }
}

/// Filters for these ids, or one for everything if the kernel would not take so many.
fn filters(ids: &[Ids], masked: &[Masked]) -> Vec<libc::can_filter> {
    let filter = |Masked { extended, id, mask }| libc::can_filter {
        can_id: id | if extended { CAN_EFF_FLAG } else { 0 },
        can_mask: mask | CAN_EFF_FLAG,
    };
    let all = ids.iter().flat_map(|ids| ids.masked()).chain(masked.iter().copied());
    let exact: Vec<_> = all.map(filter).collect();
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
    bus_off: BusOff,
    /// How many signs of bus-off the provider has been told of.
    told: u64,
}

impl Socket {
    fn new(fd: OwnedFd, interface: &str) -> Self {
        let (interface, waiting, bus_off) = (interface.into(), Vec::new(), BusOff::default());
        Self { fd, interface, waiting, lost: 0, kernel_drops: 0, bus_off, told: 0 }
    }

    /// Drains the socket, and fails in bus-off.
    fn check_bus(&mut self, echoed: impl FnMut(&Frame)) -> Result<()> {
        let running = self.drain(echoed).and_then(|()| is_running(&self.fd, &self.interface));
        let running = running.map_err(|error| explain(&self.interface, error))?;
        match self.bus_off.lasts(running, Instant::now()) {
            true => Err(bus_off::error(&self.interface)),
            false => Ok(()),
        }
    }

    /// Fails once for a bus-off that is over, too: a frame that is sent only at a change may be lost.
    fn check_bus_for_provider(&mut self) -> Result<()> {
        let outcome = self.check_bus(|_| {});
        let told = mem::replace(&mut self.told, self.bus_off.signs());
        let outcome = outcome.and_then(|()| self.bus_off.none_since(told, &self.interface));
        outcome.inspect_err(|_| self.waiting.clear())
    }

    /// Reads what the kernel has, and shows `echoed` each frame that this socket sent itself.
    fn drain(&mut self, mut echoed: impl FnMut(&Frame)) -> io::Result<()> {
        let mut raw = [0; CANFD_MTU];
        for _ in 0..limits::CAN_FRAMES {
            let (buffers, control) = (&mut [IoSliceMut::new(&mut raw)], &mut Default::default());
            let message = match net::recvmsg(&self.fd, buffers, control, RecvFlags::empty()) {
                Err(Errno::AGAIN) => break,
                message => message?,
            };
            let (id, flags) = (id_and_flags(&raw), message.flags.bits() as c_int);
            if id & CAN_ERR_FLAG != 0 {
                self.bus_off.note_error_frame(id, Instant::now());
                continue;
            }
            // The kernel sets this on the frames of this machine's own sockets.
            if flags & libc::MSG_DONTROUTE == 0 {
                self.bus_off.note_frame_from_the_wire();
            }
            let frame = decode(&raw, message.bytes == CANFD_MTU);
            if flags & libc::MSG_CONFIRM != 0 {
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

    fn queue(&mut self, frame: &Frame, deadline: Instant) -> Result<()> {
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

    /// A driver hands a frame back to its sender once a node has acknowledged it. For a driver that
    /// cannot, the kernel does so at once, even with a frame that it drops. So an echo counts only
    /// if there was no sign of bus-off.
    fn send_and_await_echoes(&mut self, frames: &[Frame], deadline: Instant) -> Result<()> {
        let mut pending: Vec<&Frame> = Vec::new();
        let (mut outcome, signs) = (Ok(()), self.bus_off.signs());
        for frame in frames {
            match self.queue(frame, deadline) {
                Ok(()) => pending.push(frame),
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        loop {
            self.check_bus(|echo| pending.retain(|frame| *frame != echo))?;
            self.bus_off.none_since(signs, &self.interface)?;
            if pending.is_empty() {
                return outcome;
            }
            self.pause(deadline)?;
        }
    }
}

impl Port for Socket {
    fn send(&mut self, frame: &Frame, deadline: Instant) -> Result<()> {
        self.check_bus_for_provider()?;
        // Bus-off is the better reason for a queue that stays full.
        self.queue(frame, deadline).or_else(|error| self.check_bus_for_provider().and(Err(error)))
    }

    fn deliver(&mut self, frames: &[Frame], deadline: Instant) -> Result<()> {
        let hear_own = |socket: &Self, on: c_int| {
            set_option(&socket.fd, libc::CAN_RAW_RECV_OWN_MSGS, &[on])
                .map_err(|error| explain(&socket.interface, error))
        };
        // This also makes room for the echoes.
        if let Err(error) = self.check_bus(|_| {}) {
            // The controller may be back without a word, so they are worth sending, unconfirmed.
            frames.iter().for_each(|frame| _ = self.queue(frame, Instant::now()));
            return Err(error);
        }
        hear_own(self, 1)?;
        let outcome = self.send_and_await_echoes(frames, deadline);
        outcome.and(hear_own(self, 0))
    }

    fn take(&mut self) -> Result<(Vec<Frame>, u32)> {
        self.check_bus_for_provider()?;
        let drops = drops(&self.fd).map_err(|error| explain(&self.interface, error))?;
        let new_drops = drops.wrapping_sub(mem::replace(&mut self.kernel_drops, drops));
        Ok((mem::take(&mut self.waiting), mem::take(&mut self.lost).saturating_add(new_drops)))
    }

    fn discard(&mut self) -> Result<()> {
        self.check_bus(|_| {})?;
        self.told = self.bus_off.signs();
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

fn id_and_flags(&[a, b, c, d, ..]: &[u8; CANFD_MTU]) -> u32 {
    u32::from_ne_bytes([a, b, c, d])
}

fn decode(raw: &[u8; CANFD_MTU], fd: bool) -> Frame {
    let (id, length) = (id_and_flags(raw), raw[4]);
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

/// Whether an interface that is up passes frames on to its driver.
#[allow(unsafe_code)]
fn is_running(socket: &OwnedFd, interface: &str) -> io::Result<bool> {
    // SAFETY: the request holds only integers and a pointer, so all zeros is a value.
    let mut request: libc::ifreq = unsafe { mem::zeroed() };
    let name = request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes());
    name.for_each(|(to, byte)| *to = byte as _);
    // SAFETY: the descriptor is open, and the kernel writes only to `request`.
    checked(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFFLAGS as _, &raw mut request) })?;
    // SAFETY: this is the member that the kernel has set.
    let flags = c_int::from(unsafe { request.ifr_ifru.ifru_flags });
    if flags & libc::IFF_UP == 0 {
        return Err(Errno::NETDOWN.into());
    }
    Ok(flags & libc::IFF_RUNNING != 0)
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

#[cfg(test)]
mod tests;
