//! How each unit of a bus has fared.

use serde::Serialize;

use crate::scan::{Distribution, Histogram};

/// The requests to one unit, whoever made them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Frames sent to it, retries included.
    pub requests: u64,
    /// Those that repeated a request.
    pub retries: u64,
    /// Those that nothing answered in time.
    pub timeouts: u64,
    /// Those whose reply had a wrong checksum, was cut off or was no Modbus.
    pub crc_errors: u64,
    /// Those that it or its gateway refused.
    pub exceptions: u64,
    /// From sending a request until its reply had come.
    pub reply_us: Distribution,
    /// A setting that its serial port did not take.
    pub warning: Option<String>,
}

/// The unit that one of a provider's grants leads to.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct UnitStatus {
    /// The grant's name.
    pub grant: String,
    /// Where the bus is.
    pub bus: String,
    /// The unit's address on it.
    pub unit: u8,
    /// How it has fared.
    #[serde(flatten)]
    pub counters: Counters,
}

#[derive(Default)]
pub(super) struct Meter {
    pub(super) counts: Counters,
    pub(super) replies: Histogram,
}

impl Meter {
    pub(super) fn read(&self) -> Counters {
        Counters { reply_us: self.replies.distribution(), ..self.counts.clone() }
    }
}
