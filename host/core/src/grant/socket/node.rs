//! Opens the links that live in the file system. Nothing here blocks.

use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use rustix::termios::{self, ControlModes, InputModes, OptionalActions, SpecialCodeIndex};
use serde::{Deserialize, Serialize};

use super::{Endpoint, Parity, Serial};
use crate::grant::{DeviceError, Result};

/// A link that takes a path to open.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Node {
    /// A serial port, with its settings applied.
    Serial(Serial),
    /// A connection to a Unix stream socket.
    Unix(PathBuf),
}

impl Node {
    pub(crate) fn of(endpoint: &Endpoint) -> Option<Self> {
        match endpoint {
            Endpoint::Serial(serial) => Some(Self::Serial(serial.clone())),
            Endpoint::Unix(path) => Some(Self::Unix(path.clone())),
            Endpoint::Tcp(_) | Endpoint::Udp(_) | Endpoint::Listen(_) => None,
        }
    }

    pub(crate) fn open(&self) -> Result<OwnedFd> {
        match self {
            Self::Unix(path) => connect(path).map_err(|e| DeviceError::from_io(path.display(), e)),
            Self::Serial(serial) => open_port(&serial.device.path()?, serial).map_err(|error| {
                let device = &serial.device;
                match error {
                    Errno::NOTTY => DeviceError::Invalid(format!("{device} is not a serial port")),
                    Errno::ACCESS => DeviceError::Unavailable(format!(
                        "{device}: permission denied; add this user to the port's group, usually dialout"
                    )),
                    _ => DeviceError::from_io(device, error),
                }
            }),
        }
    }
}

fn connect(path: &Path) -> rustix::io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
    rustix::net::connect(&socket, &SocketAddrUnix::new(path)?)?;
    Ok(socket)
}

/// The port is not made exclusive. `TIOCEXCL` can outlive a killed process, and would then keep
/// the guardian from writing the safe state.
fn open_port(path: &Path, serial: &Serial) -> rustix::io::Result<OwnedFd> {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let port = rustix::fs::open(path, flags, Mode::empty())?;
    let mut settings = termios::tcgetattr(&port)?;
    settings.make_raw();
    settings.set_speed(serial.baud)?;
    // With a minimum of 0, an empty read would look like a hang-up.
    settings.special_codes[SpecialCodeIndex::VMIN] = 1;
    settings.special_codes[SpecialCodeIndex::VTIME] = 0;
    settings.input_modes = InputModes::IGNBRK;
    settings.input_modes.set(InputModes::INPCK, serial.parity != Parity::None);

    let control = &mut settings.control_modes;
    *control -= ControlModes::CSIZE | ControlModes::CRTSCTS | ControlModes::CMSPAR;
    *control |= ControlModes::CREAD | ControlModes::CLOCAL;
    *control |= match serial.data_bits {
        5 => ControlModes::CS5,
        6 => ControlModes::CS6,
        7 => ControlModes::CS7,
        _ => ControlModes::CS8,
    };
    control.set(ControlModes::PARENB, serial.parity != Parity::None);
    control.set(ControlModes::PARODD, serial.parity == Parity::Odd);
    control.set(ControlModes::CSTOPB, serial.stop_bits == 2);
    // A pseudo-terminal drops the parity bit. The C library calls that an error, but the kernel,
    // which rustix asks directly, does not.
    termios::tcsetattr(&port, OptionalActions::Now, &settings)?;
    Ok(port)
}
