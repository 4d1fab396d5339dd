//! Opens a serial port, and sees whether it took its settings.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::Path;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::{self, ControlModes, InputModes, OptionalActions, SpecialCodeIndex, Termios};

use super::{Parity, Rs485, Serial};
use crate::grant::{DeviceError, Result};

/// The device numbers of pseudo-terminals, which have no wire and drop the parity bit.
const PSEUDO_TERMINALS: std::ops::RangeInclusive<u32> = 136..=143;
/// A receiver bears a baud rate that is off by one part in this many.
const BAUD_TOLERANCE: u32 = 30;

/// The kernel's `struct serial_rs485`. Only its flags are touched, so the delays and the
/// termination that a device tree has set stay.
#[repr(C)]
#[derive(Default)]
struct Rs485Settings {
    flags: u32,
    rest: [u32; 7],
}

const RS485_ENABLED: u32 = 1;
const RS485_RTS_ON_SEND: u32 = 1 << 1;
const RS485_RTS_AFTER_SEND: u32 = 1 << 2;

pub(super) fn open(serial: &Serial) -> Result<OwnedFd> {
    let device = &serial.device;
    let port = open_port(&device.path()?, serial).map_err(|error| match error {
        Errno::NOTTY => DeviceError::Invalid(format!("{device} is not a serial port")),
        Errno::ACCESS => DeviceError::Unavailable(format!(
            "{device}: permission denied; add this user to the port's group, usually dialout"
        )),
        _ => DeviceError::from_io(device, error),
    })?;
    if let Some(mode) = serial.rs485 {
        enable_rs485(&port, mode).map_err(|error| {
            DeviceError::Unavailable(format!(
                "{device}: its driver refuses the kernel's RS-485 mode ({error}); an adapter that \
                 switches direction by itself needs none, so take :{} off the address",
                mode.word()
            ))
        })?;
    }
    Ok(port)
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
    *control |= data_bits(serial);
    control.set(ControlModes::PARENB, serial.parity != Parity::None);
    control.set(ControlModes::PARODD, serial.parity == Parity::Odd);
    control.set(ControlModes::CSTOPB, serial.stop_bits == 2);
    // A pseudo-terminal drops the parity bit. The C library calls that an error, but the kernel,
    // which rustix asks directly, does not.
    termios::tcsetattr(&port, OptionalActions::Now, &settings)?;
    Ok(port)
}

fn data_bits(serial: &Serial) -> ControlModes {
    match serial.data_bits {
        5 => ControlModes::CS5,
        6 => ControlModes::CS6,
        7 => ControlModes::CS7,
        _ => ControlModes::CS8,
    }
}

/// Has the driver switch the transmitter with RTS.
#[allow(unsafe_code)]
fn enable_rs485(port: &OwnedFd, mode: Rs485) -> io::Result<()> {
    let control = |request, settings: &mut Rs485Settings| {
        // SAFETY: the descriptor is open, and both requests take one `struct serial_rs485`.
        match unsafe { libc::ioctl(port.as_raw_fd(), request, std::ptr::from_mut(settings)) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    };
    let level = if mode == Rs485::RtsHigh { RS485_RTS_ON_SEND } else { RS485_RTS_AFTER_SEND };
    let (mask, wanted) =
        (RS485_ENABLED | RS485_RTS_ON_SEND | RS485_RTS_AFTER_SEND, RS485_ENABLED | level);
    let mut settings = Rs485Settings::default();
    control(libc::TIOCGRS485, &mut settings)?;
    settings.flags = settings.flags & !mask | wanted;
    // The driver writes back what it has made of them.
    control(libc::TIOCSRS485, &mut settings)?;
    match settings.flags & mask == wanted {
        true => Ok(()),
        false => Err(io::Error::other("it does not take that level of RTS")),
    }
}

/// What the port has silently left out of `serial`. That is no error, since the device at the
/// other end may happen to agree with the port.
pub(super) fn warning(port: &OwnedFd, serial: &Serial) -> Option<String> {
    let major = rustix::fs::major(rustix::fs::fstat(port).ok()?.st_rdev);
    let actual = termios::tcgetattr(port).ok().filter(|_| !PSEUDO_TERMINALS.contains(&major))?;
    shortfall(&actual, serial)
}

fn shortfall(actual: &Termios, serial: &Serial) -> Option<String> {
    let control = actual.control_modes;
    let parity = match control.contains(ControlModes::PARENB) {
        false => Parity::None,
        true if control.contains(ControlModes::PARODD) => Parity::Odd,
        true => Parity::Even,
    };
    let baud = actual.output_speed().abs_diff(serial.baud) <= serial.baud / BAUD_TOLERANCE;
    let taken = [
        ("baud rate", baud),
        ("data bits", control & ControlModes::CSIZE == data_bits(serial)),
        ("parity", parity == serial.parity),
        ("stop bits", control.contains(ControlModes::CSTOPB) == (serial.stop_bits == 2)),
    ];
    let dropped: Vec<_> = taken.iter().filter(|(_, taken)| !taken).map(|(what, _)| *what).collect();
    (!dropped.is_empty()).then(|| {
        format!(
            "{} did not take the {} of {}; use a port that can (a Raspberry Pi's mini UART has no \
             parity, but its PL011 has), or set the device to what this one does",
            serial.device,
            dropped.join(" and "),
            serial.settings()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grant::socket::testing::terminal;

    #[test]
    fn a_setting_that_a_port_drops_is_named_unless_the_port_is_a_pseudo_terminal() {
        let (_device, path) = terminal();
        // Like a mini UART, a pseudo-terminal takes the parity without a word and drops it.
        let read_back = |settings: &str| {
            let serial = Serial::parse(&format!("{path}:{settings}"), |path| path.into()).unwrap();
            let port = open(&serial).unwrap();
            assert_eq!(warning(&port, &serial), None);
            shortfall(&termios::tcgetattr(&port).unwrap(), &serial)
        };
        assert_eq!(read_back("19200:8:N:2"), None);
        assert!(read_back("9600:8:E:1").unwrap().contains("did not take the parity of 9600:8:E:1"));
        assert!(read_back("9600:7:O:1").unwrap().contains("the data bits and parity of"));
    }
}
