//! What can go wrong in a call to the host.

use std::fmt;

use crate::channel::{Kind, Value};
use crate::plugin::Unusable;
use crate::site::SiteError;

/// Why the host did not do what it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The site file is wrong.
    #[error(transparent)]
    Site(#[from] SiteError),
    /// No plugin can be compiled or run here.
    #[error(transparent)]
    Sandbox(#[from] Unusable),
    /// The system refused a thread.
    #[error("cannot start a thread: {0}")]
    Thread(#[from] std::io::Error),
    /// There is no such provider or channel.
    #[error("there is no {what} named {name:?}; {fix}")]
    NotFound {
        /// Such as "provider" or "channel".
        what: &'static str,
        /// The name that was asked for.
        name: String,
        /// The nearest names.
        fix: String,
    },
    /// The channel is of another type or direction.
    #[error("the type of {name} is {actual}, not {wanted}")]
    WrongKind {
        /// The channel.
        name: String,
        /// What it is.
        actual: Kind,
        /// What it was asked for as.
        wanted: Kind,
    },
    /// The channel is an input.
    #[error("{0} is an input; only an output can be written, though an input can be forced")]
    NotAnOutput(String),
    /// The value does not fit the channel.
    #[error("{name} takes {expected}, not {value}")]
    WrongValue {
        /// The channel.
        name: String,
        /// What it was given.
        value: Value,
        /// What it takes.
        expected: &'static str,
    },
    /// Modbus has no such request.
    #[error("{0}")]
    Invalid(String),
    /// Outputs cannot be written in stop.
    #[error("the site is in stop; start it first")]
    Stopped,
    /// A request was decided before its output's last interruption.
    #[error("{0} was interrupted by a stop, a failure or a reload meanwhile; ask again")]
    Interrupted(String),
    /// The output has another writer.
    #[error("{name} already has a writer, {writer}; an output has only one")]
    Taken {
        /// The channel.
        name: String,
        /// Who writes it.
        writer: String,
    },
    /// A provider could not do it.
    #[error("{provider}: {reason}")]
    Provider {
        /// The provider.
        provider: String,
        /// Why not.
        reason: String,
    },
    /// Safe values did not reach their devices.
    #[error("{}", .0.iter().map(Unconfirmed::to_string).collect::<Vec<_>>().join("; "))]
    NotSafe(Vec<Unconfirmed>),
}

/// A grant whose safe values could not be written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unconfirmed {
    /// The provider that has it.
    pub provider: String,
    /// The grant.
    pub grant: String,
    /// What the last attempt met.
    pub reason: String,
}

impl fmt::Display for Unconfirmed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: the outputs of grant {} may not be safe: {}",
            self.provider, self.grant, self.reason
        )
    }
}

impl Error {
    pub(super) fn unless_safe(unconfirmed: Vec<Unconfirmed>) -> Result<(), Self> {
        if unconfirmed.is_empty() { Ok(()) } else { Err(Self::NotSafe(unconfirmed)) }
    }
}
