//! Grants: the only way from a provider to a device.
//!
//! Every kind has the same parts, one file each:
//!
//! | Part | Job |
//! |---|---|
//! | `scope` | What the site file allows. Data and matchers, no I/O. |
//! | `access` | Checks each operation against the scope and the gate, and writes the safe values. |
//! | `backend` | The trait that reaches the device and checks nothing. |
//! | `linux` | That trait on the kernel's interface. |
//! | `hostcalls` | The WIT interface, in terms of `access`. |

pub mod can;
mod context;
#[cfg(test)]
mod fixtures;
mod gate;
pub mod gpio;
mod hardware;
pub mod http;
pub mod i2c;
mod kinds;
pub mod modbus;
mod node;
mod screen;
mod sharing;
pub mod socket;
pub mod spi;
pub mod sysfs;

use std::fmt;

use serde::Serialize;

pub use crate::bindings::imports::types::Error as DeviceError;
use crate::site::reader::{Field, Reader, Section};
use crate::site::{Place, Problem, to_toml};
pub(crate) use context::{Call, Context};
pub(crate) use gate::{Admission, Effect, Gate, Position};
pub use hardware::Hardware;
pub(crate) use hardware::Rehearsal;
pub use kinds::Scope;
pub(crate) use kinds::{Access, Kind, add_to_linker};
pub use node::{Direct, Node, Opener};
pub(crate) use screen::{Address, Form, Withheld, Write};

/// The result of an operation on a device.
pub type Result<T, E = DeviceError> = std::result::Result<T, E>;

/// One `[provider.NAME.grant.NAME]` table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Grant {
    /// Its name and where it stands.
    pub origin: Origin,
    /// What it reaches.
    pub scope: Scope,
}

/// Names a grant, so that a refusal can point at it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Origin {
    /// The provider that has it.
    pub provider: String,
    /// What the provider calls it.
    pub name: String,
    /// Its table in the site file.
    pub place: Place,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "provider.{}.grant.{}", self.provider, self.name)
    }
}

impl Scope {
    /// Whether all that it may write has a safe value.
    pub(crate) fn guards_all(&self) -> bool {
        // Every kind spells an output that holds alike.
        let holds = serde_json::json!(self)["safe"].to_string().contains("\"hold\"");
        self.unguarded().is_none() && !holds
    }

    /// Reads one from JSON in the shape of its table in the site file.
    pub(crate) fn of_table(
        table: &serde_json::Map<String, serde_json::Value>,
    ) -> Result<Self, Problem> {
        Self::parse(&Reader::parse(&to_toml(table).to_string(), "request".as_ref())?.root())
    }
}

/// What every kind of scope can tell. `Display` is its line in `dinrail check`, and `Serialize`
/// gives it in the shape of its table in the site file.
pub(crate) trait Rules: Clone + PartialEq + fmt::Display + Serialize {
    /// `target` is the value of the key that names the kind, such as `gpio = "…"`.
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem>;

    /// Something that both may write, such as "line 17".
    fn shared_output(&self, other: &Self) -> Option<String>;

    /// What may be written but has neither a safe value nor `"hold"`, and a `safe` entry for it.
    fn unguarded(&self) -> Option<Unguarded>;

    /// Whether there is anything for the host to write in the safe state.
    fn has_safe_values(&self) -> bool;

    /// Whether this allows all that `other` does. In doubt, it does not.
    fn includes(&self, other: &Self) -> bool;

    /// Whether serving this scope can need `node`.
    fn covers(&self, node: &Node) -> bool;
}

/// Outputs that nothing would make safe if their provider failed.
pub(crate) struct Unguarded {
    /// Such as "c0-3".
    pub(crate) what: String,
    /// The value of a `safe` key that would guard them, such as `{ "c0-3" = 0 }`.
    pub(crate) example: String,
}

impl DeviceError {
    /// The error as a sentence for an operator.
    pub fn describe(&self) -> String {
        match self {
            Self::Denied(why) => format!("denied: {why}"),
            Self::Timeout => "timeout: the device did not answer in time".into(),
            Self::Unavailable(why) => format!("unavailable: {why}"),
            Self::Device(why) => format!("device error: {why}"),
            Self::Invalid(why) => format!("invalid request: {why}"),
        }
    }

    /// Sorts a system error by what the caller can do about it. `what` names the device.
    pub fn from_io(what: impl fmt::Display, error: impl Into<std::io::Error>) -> Self {
        let error = error.into();
        let text = format!("{what}: {error}");
        match error.raw_os_error() {
            _ if error.kind() == std::io::ErrorKind::TimedOut => Self::Timeout,
            Some(libc::EINVAL | libc::EMSGSIZE | libc::EOPNOTSUPP) => Self::Invalid(text),
            Some(libc::EIO | libc::EPROTO | libc::EBADMSG) => Self::Device(text),
            _ => Self::Unavailable(text),
        }
    }
}
