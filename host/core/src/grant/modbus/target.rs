//! The address of a Modbus bus.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::Framing;
use crate::grant::socket::{Endpoint, Mistake, Remote, Serial};

const DEFAULT_PORT: u16 = 502;
/// The specification's pause between RTU frames above 19200 baud.
const SHORTEST_GAP: Duration = Duration::from_micros(1750);

/// Where a bus is, and how it frames its messages.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Target {
    /// A TCP or UDP port, or a serial port.
    pub endpoint: Endpoint,
    /// What surrounds each message.
    pub framing: Framing,
}

impl Target {
    /// `resolve` makes a path absolute.
    pub(super) fn parse(text: &str, resolve: impl Fn(&str) -> PathBuf) -> Result<Self, Mistake> {
        let (scheme, rest) = text.split_once(':').unwrap_or((text, ""));
        let remote = || Remote::parse(rest, Some(DEFAULT_PORT));
        let serial = |least_bits| match Serial::parse(rest, &resolve)? {
            serial if serial.data_bits >= least_bits => Ok(Endpoint::Serial(serial)),
            serial => Err(Mistake::new(
                format!("{scheme} does not fit in {} data bits", serial.data_bits),
                format!("use {least_bits} data bits"),
            )),
        };
        let (endpoint, framing) = match scheme {
            "tcp" => (Endpoint::Tcp(remote()?), Framing::Mbap),
            "udp" => (Endpoint::Udp(remote()?), Framing::Mbap),
            "rtu-over-tcp" => (Endpoint::Tcp(remote()?), Framing::Rtu),
            "rtu" => (serial(8)?, Framing::Rtu),
            "ascii" => (serial(7)?, Framing::Ascii),
            _ => {
                let known = ["tcp", "udp", "rtu-over-tcp", "rtu", "ascii"];
                return Err(Mistake::unknown_scheme(scheme, &known, "tcp:192.0.2.10:502"));
            }
        };
        Ok(Self { endpoint, framing })
    }

    /// Whether every unit takes a request to `unit`, and none replies.
    pub(super) fn is_broadcast(&self, unit: u8) -> bool {
        unit == 0 && self.framing != Framing::Mbap
    }

    /// How long `bytes` take on a serial line. On a network, no time.
    pub(super) fn wire_time(&self, bytes: usize) -> Duration {
        self.endpoint.serial().map_or(Duration::ZERO, |line| line.character_time() * bytes as u32)
    }

    /// The silence that must come before a frame: three and a half characters for serial RTU.
    pub(super) fn frame_gap(&self) -> Duration {
        match (self.framing, self.endpoint.serial()) {
            (Framing::Rtu, Some(_)) => (self.wire_time(7) / 2).max(SHORTEST_GAP),
            _ => Duration::ZERO,
        }
    }

    /// The framing and settings of a serial line, on which all of its users must agree.
    pub(super) fn line_settings(&self) -> Option<String> {
        Some(format!("{} {}", self.scheme(), self.endpoint.serial()?.settings()))
    }

    fn scheme(&self) -> &'static str {
        match (self.framing, &self.endpoint) {
            (Framing::Mbap, Endpoint::Udp(_)) => "udp",
            (Framing::Mbap, _) => "tcp",
            (Framing::Rtu, Endpoint::Serial(_)) => "rtu",
            (Framing::Rtu, _) => "rtu-over-tcp",
            (Framing::Ascii, _) => "ascii",
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.endpoint {
            Endpoint::Tcp(remote) | Endpoint::Udp(remote) => {
                write!(f, "{}:{remote}", self.scheme())
            }
            Endpoint::Serial(serial) => write!(f, "{}:{serial}", self.scheme()),
            other => other.fmt(f),
        }
    }
}
