//! A running site: its providers' threads, their supervision, and their safe state.

mod commit;
mod debt;
mod debts;
mod error;
mod holding;
mod host;
mod keeper;
mod operating;
mod overseer;
mod ports;
mod provider;
mod recovery;
mod reload;
mod safe_state;
mod session;
mod shared;
mod swap;
mod wiring;

use std::fmt;

pub use commit::CommittedReload;
pub use debt::{Debt, DebtStore};
pub use error::{Error, Unconfirmed};
pub use host::{Builder, Host};
pub use ports::PortCall;
pub use provider::ProviderStatus;
pub use reload::{PreparedReload, Reloaded};
pub use safe_state::SafeState;
use serde::{Deserialize, Serialize};

/// Whether a site drives its outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Outputs follow their writers.
    Run,
    /// Outputs are at their safe values. Inputs are still read.
    Stop,
}

/// Where a provider is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// It has yet to answer its first read.
    Starting,
    /// It is being read and written.
    Running,
    /// It returned an error. It is retried for ever, with back-off.
    Offline,
    /// It trapped, overran or broke the protocol.
    Faulted,
    /// It faulted too often, and waits for the operator.
    Quarantined,
    /// It was shut down.
    Stopped,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
