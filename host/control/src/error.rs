//! Why an operation was not done, by what the caller can do about it.

use dinrail_host::site::{Problem, SaveError, SiteError};
use serde::{Deserialize, Serialize};

/// Each message names the fix.
#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
#[serde(tag = "kind", content = "detail", rename_all = "kebab-case")]
pub enum Error {
    /// There is no key, or none that is known.
    #[error("{0}")]
    Unauthenticated(String),
    /// The key does not allow it.
    #[error("{0}")]
    Forbidden(String),
    /// There is no such thing, or the key may not see it.
    #[error("{0}")]
    NotFound(String),
    /// The request is wrong.
    #[error("{0}")]
    Invalid(String),
    /// The site that a change would give is wrong.
    #[error("{0}")]
    Site(SiteError),
    /// It clashes with how things stand: another writer, a stop, an edit made meanwhile.
    #[error("{0}")]
    Conflict(String),
    /// What it would add is there already.
    #[error("{0}")]
    Exists(String),
    /// dinrail has no such thing, and will not pretend to.
    #[error("{0}")]
    Unsupported(String),
    /// A provider cannot do it now.
    #[error("{0}")]
    Unavailable(String),
    /// It was tried, and failed.
    #[error("{0}")]
    Failed(String),
}

impl From<dinrail_host::Error> for Error {
    fn from(error: dinrail_host::Error) -> Self {
        use dinrail_host::Error as Host;
        let message = error.to_string();
        match error {
            Host::Site(error) => Self::Site(error),
            Host::NotFound { .. } => Self::NotFound(message),
            Host::WrongKind { .. }
            | Host::WrongValue { .. }
            | Host::NotAnOutput(_)
            | Host::Invalid(_) => Self::Invalid(message),
            Host::Taken { .. } | Host::Stopped | Host::Interrupted(_) => Self::Conflict(message),
            Host::Provider { .. } => Self::Unavailable(message),
            _ => Self::Failed(message),
        }
    }
}

impl From<dinrail_host::Fault> for Error {
    fn from(fault: dinrail_host::Fault) -> Self {
        Self::Unavailable(format!("the plugin faulted: {fault}"))
    }
}

impl From<SiteError> for Error {
    fn from(error: SiteError) -> Self {
        Self::Site(error)
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self::Site(problem.into())
    }
}

impl From<SaveError> for Error {
    fn from(error: SaveError) -> Self {
        match error {
            SaveError::Edited(_) => Self::Conflict(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}
