//! The addresses of `socket` and `modbus` grants, as the site file spells them.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::UsbDescriptor;
use crate::grant::sharing::{real_path, same_path};
use crate::site::reader::{Field, parse_integer};
use crate::site::{Problem, suggest};

/// The longest path that fits a `sockaddr_un`.
const UNIX_PATH_BYTES: usize = 107;

/// What is wrong with an address.
#[derive(Debug)]
pub(crate) struct Mistake {
    cause: String,
    fix: String,
}

impl Mistake {
    pub(crate) fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: fix.into() }
    }

    pub(crate) fn unknown_scheme(scheme: &str, known: &[&str], example: &str) -> Self {
        let advice = suggest(scheme, known.iter().copied());
        Self::new(
            format!("{scheme:?} is not a kind of link"),
            format!("{advice} (a whole address looks like {example:?})"),
        )
    }

    pub(crate) fn at(self, field: &Field) -> Problem {
        field.problem(self.cause, self.fix)
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.cause, self.fix)
    }
}

/// Where a link leads.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Endpoint {
    /// `tcp:HOST:PORT`
    Tcp(Remote),
    /// `udp:HOST:PORT`
    Udp(Remote),
    /// `unix:PATH`, a stream socket.
    Unix(PathBuf),
    /// `serial:DEVICE:9600:8:E:1`
    Serial(Serial),
    /// `listen:ADDRESS:PORT`, for TCP peers.
    Listen(SocketAddr),
}

impl Endpoint {
    /// `resolve` makes a path absolute.
    pub(crate) fn parse(text: &str, resolve: impl Fn(&str) -> PathBuf) -> Result<Self, Mistake> {
        let (scheme, rest) = text.split_once(':').unwrap_or((text, ""));
        match scheme {
            "tcp" => Remote::parse(rest, None).map(Self::Tcp),
            "udp" => Remote::parse(rest, None).map(Self::Udp),
            "serial" => Serial::parse(rest, resolve).map(Self::Serial),
            "unix" => match resolve(rest) {
                _ if rest.is_empty() || rest.contains('\0') => {
                    Err(Mistake::new("the socket has no path", "write \"unix:/run/device.sock\""))
                }
                path if path.as_os_str().len() > UNIX_PATH_BYTES => Err(Mistake::new(
                    format!("{} is too long for a Unix socket", path.display()),
                    format!("move the socket to a path of at most {UNIX_PATH_BYTES} bytes"),
                )),
                path => Ok(Self::Unix(path)),
            },
            "listen" if cfg!(not(feature = "listen-grants")) => Err(Mistake::new(
                "this dinrail was built without it",
                "remove the grant, or use a build with the listen-grants feature",
            )),
            "listen" => {
                let local = Remote::parse(rest, None)?;
                let address = local.address().ok_or_else(|| {
                    Mistake::new(
                        format!("{:?} is a name, and listening needs an address", local.host),
                        "write one of this machine's addresses, or 0.0.0.0 for all of them",
                    )
                })?;
                Ok(Self::Listen(SocketAddr::new(address, local.port)))
            }
            _ => {
                let known = ["tcp", "udp", "unix", "serial", "listen"];
                Err(Mistake::unknown_scheme(scheme, &known, "tcp:192.0.2.10:4001"))
            }
        }
    }

    /// Whether both lead to one device, however they are spelt.
    pub(crate) fn same_place(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Tcp(one) | Self::Udp(one), Self::Tcp(other) | Self::Udp(other)) => {
                one.same_place(other)
            }
            (Self::Serial(one), Self::Serial(other)) => one.same_port(other),
            (Self::Listen(one), Self::Listen(other)) => overlap(*one, *other),
            (Self::Unix(one), Self::Unix(other)) => same_path(one, other),
            _ => false,
        }
    }

    pub(crate) fn serial(&self) -> Option<&Serial> {
        match self {
            Self::Serial(serial) => Some(serial),
            _ => None,
        }
    }
}

/// Whether listeners on the two addresses would compete for a peer.
pub(super) fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    // `[::]` takes IPv4 peers too.
    let takes = |wide: IpAddr, ip: IpAddr| {
        wide == ip || (wide.is_unspecified() && (wide.is_ipv6() || ip.is_ipv4()))
    };
    one.port() == other.port() && (takes(one.ip(), other.ip()) || takes(other.ip(), one.ip()))
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(remote) => write!(f, "tcp:{remote}"),
            Self::Udp(remote) => write!(f, "udp:{remote}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
            Self::Serial(serial) => write!(f, "serial:{serial}"),
            Self::Listen(address) => write!(f, "listen:{address}"),
        }
    }
}

/// A host and a port.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remote {
    /// A name in lower case, or an address without brackets.
    pub host: String,
    /// Never 0.
    pub port: u16,
}

impl Remote {
    pub(crate) fn parse(text: &str, default_port: Option<u16>) -> Result<Self, Mistake> {
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => (host, Some(port)),
            _ => (text, None),
        };
        let host = parse_host(host).ok_or_else(|| {
            let fix = if text.starts_with("//") {
                "remove the //"
            } else if host.contains(':') {
                "put an IPv6 address in brackets, as in [2001:db8::10]:502"
            } else {
                "write a host name, or an address such as 192.0.2.10 with no leading zeros"
            };
            Mistake::new(format!("{text:?} does not start with a host name or an address"), fix)
        })?;
        let number = |port| u16::try_from(parse_integer(port)?).ok().filter(|&port| port != 0);
        let port = port.map_or(default_port, number).ok_or_else(|| {
            let fix = "end the address with a colon and a port from 1 to 65535";
            Mistake::new(format!("{text:?} has no valid port"), fix)
        })?;
        Ok(Self { host, port })
    }

    /// The host's address, if that takes no lookup.
    pub(crate) fn address(&self) -> Option<IpAddr> {
        match self.host.as_str() {
            "localhost" => Some(Ipv4Addr::LOCALHOST.into()),
            host => host.parse().ok(),
        }
    }

    fn same_place(&self, other: &Self) -> bool {
        let place = |remote: &Self| match remote.address() {
            Some(ip) if ip == Ipv4Addr::LOCALHOST || ip == Ipv6Addr::LOCALHOST => {
                "localhost".to_owned()
            }
            _ => remote.host.trim_end_matches('.').to_owned(),
        };
        self.port == other.port && place(self) == place(other)
    }
}

fn parse_host(text: &str) -> Option<String> {
    if let Some(inner) = text.strip_prefix('[') {
        let address: Ipv6Addr = inner.strip_suffix(']')?.parse().ok()?;
        return Some(address.to_canonical().to_string());
    }
    let name = text.strip_suffix('.').unwrap_or(text);
    let is_label = |label: &str| {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        (1..=63).contains(&label.len()) && label.bytes().all(allowed)
    };
    // The C library would read 192.0.2.010 as octal, and reach another device.
    let numeric = name.rsplit('.').next().and_then(parse_integer).is_some();
    let is_name = name.len() <= 253 && name.split('.').all(is_label) && !numeric;
    (is_name || text.parse::<Ipv4Addr>().is_ok()).then(|| text.to_ascii_lowercase())
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self { host, port } => write!(f, "{host}:{port}"),
        }
    }
}

/// A serial port and its settings.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Serial {
    /// Which port.
    pub device: SerialDevice,
    /// Bits a second.
    pub baud: u32,
    /// From 5 to 8.
    pub data_bits: u8,
    /// The parity bit.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
    /// The kernel's RS-485 mode. Without it, the port's mode is left as it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rs485: Option<Rs485>,
}

/// The level of RTS that switches an RS-485 transmitter on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Rs485 {
    /// `rs485`
    RtsHigh,
    /// `rs485-rts-low`
    RtsLow,
}

impl Rs485 {
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::RtsHigh => "rs485",
            Self::RtsLow => "rs485-rts-low",
        }
    }
}

/// How a serial port is named.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum SerialDevice {
    /// An absolute path.
    Path(PathBuf),
    /// `usb(KEY=VALUE,…)`
    Usb(UsbDescriptor),
}

impl SerialDevice {
    /// The port's node now.
    pub(super) fn path(&self) -> crate::grant::Result<PathBuf> {
        match self {
            Self::Path(path) => Ok(path.clone()),
            Self::Usb(descriptor) => descriptor.find("/sys".as_ref()),
        }
    }
}

impl fmt::Display for SerialDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Usb(descriptor) => descriptor.fmt(f),
        }
    }
}

/// The parity bit of a serial character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Parity {
    /// `N`
    None,
    /// `E`
    Even,
    /// `O`
    Odd,
}

impl Serial {
    pub(crate) fn parse(text: &str, resolve: impl Fn(&str) -> PathBuf) -> Result<Self, Mistake> {
        let wrong = |cause: String| {
            let fix = "write the device, baud rate, data bits, parity and stop bits, \
                       as in /dev/ttyUSB0:9600:8:E:1";
            Mistake::new(cause, fix)
        };
        let number = |text: &str, what: &str, min: u32, max: u32| {
            let number = parse_integer(text).filter(|number| (min..=max).contains(number));
            number.ok_or_else(|| wrong(format!("{text:?} is not {what} from {min} to {max}")))
        };
        let (text, rs485) = match text.rsplit_once(':') {
            Some((rest, last)) if last.to_ascii_lowercase().starts_with("rs") => {
                let modes = [Rs485::RtsHigh, Rs485::RtsLow];
                let mode = modes.into_iter().find(|mode| last.eq_ignore_ascii_case(mode.word()));
                let fix =
                    "end the address with :rs485, or with :rs485-rts-low if RTS is low to send";
                (
                    rest,
                    Some(mode.ok_or_else(|| Mistake::new(format!("{last:?} is not a mode"), fix))?),
                )
            }
            _ => (text, None),
        };
        // From the right, because names under /dev/serial/by-path hold colons.
        let parts: Vec<&str> = text.rsplitn(5, ':').collect();
        let [stop_bits, parity, data_bits, baud, device] = parts[..] else {
            return Err(wrong(format!("{text:?} lacks some of the port's settings")));
        };
        if device.is_empty() || device.contains('\0') {
            return Err(wrong(format!("{text:?} names no device")));
        }
        Ok(Self {
            device: match device.strip_prefix("usb(") {
                Some(descriptor) => SerialDevice::Usb(UsbDescriptor::parse(descriptor)?),
                None => SerialDevice::Path(resolve(device)),
            },
            baud: number(baud, "a baud rate", 50, 12_000_000)?,
            data_bits: number(data_bits, "a number of data bits", 5, 8)? as u8,
            parity: match parity {
                "N" | "n" => Parity::None,
                "E" | "e" => Parity::Even,
                "O" | "o" => Parity::Odd,
                _ => return Err(wrong(format!("{parity:?} is not a parity: N, E or O"))),
            },
            stop_bits: number(stop_bits, "a number of stop bits", 1, 2)? as u8,
            rs485,
        })
    }

    /// The device behind a descriptor or any symlinks, such as those in /dev/serial, if it is plugged in.
    pub(crate) fn port(&self) -> SerialDevice {
        let real = |path: PathBuf| SerialDevice::Path(real_path(&path));
        self.device.path().map_or_else(|_| self.device.clone(), real)
    }

    pub(crate) fn same_port(&self, other: &Self) -> bool {
        self.device == other.device || self.port() == other.port()
    }

    /// Such as `9600:8:E:1`.
    pub(crate) fn settings(&self) -> String {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        let mode = self.rs485.map(|mode| format!(":{}", mode.word())).unwrap_or_default();
        format!("{}:{}:{parity}:{}{mode}", self.baud, self.data_bits, self.stop_bits)
    }

    /// How long one character takes on the wire.
    pub(crate) fn character_time(&self) -> Duration {
        let bits = 1 + self.data_bits + u8::from(self.parity != Parity::None) + self.stop_bits;
        Duration::from_secs(bits.into()) / self.baud
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.device, self.settings())
    }
}
