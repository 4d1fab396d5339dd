//! One error type, whose cases differ by what the caller can do about them.

use std::fmt;

/// The result of a call to a device, or of a call from the host.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// Outside the grant. Only the operator can change that.
    Denied(String),
    /// No answer before the deadline. A write may or may not have happened.
    Timeout,
    /// The device is absent or the link is down. Try again later.
    Unavailable(String),
    /// The device answered with a refusal, or with something malformed.
    Device(String),
    /// The request itself is wrong. Repeating it will not help.
    Invalid(String),
}

impl Error {
    /// An [`Error::Unavailable`].
    pub fn unavailable(reason: impl fmt::Display) -> Self {
        Self::Unavailable(reason.to_string())
    }

    /// An [`Error::Device`].
    pub fn device(reason: impl fmt::Display) -> Self {
        Self::Device(reason.to_string())
    }

    /// An [`Error::Invalid`].
    pub fn invalid(reason: impl fmt::Display) -> Self {
        Self::Invalid(reason.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Denied(reason) => write!(f, "denied: {reason}"),
            Self::Timeout => f.write_str("no answer in time"),
            Self::Unavailable(reason) | Self::Device(reason) | Self::Invalid(reason) => {
                f.write_str(reason)
            }
        }
    }
}

impl std::error::Error for Error {}
