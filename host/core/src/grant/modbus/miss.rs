//! Why a try brought no answer, and how that is told.

use std::time::Instant;

use super::Exchange;
use crate::grant::DeviceError;

/// Providers know such an error by these words.
const OUT_OF_TIME: &str = "out of time";

#[derive(Debug)]
pub(super) enum Miss {
    /// Nothing was sent, and for this reason nothing may be until then.
    NotYet(Instant, &'static str),
    /// The link could not be opened, or never fell quiet. This says nothing about the unit.
    NoLink(DeviceError),
    /// The link could not be opened in all of the time that there was.
    NoConnection,
    /// The link failed or was closed.
    Dropped { error: DeviceError, after_sending: bool },
    /// The deadline came while the unit still had time to answer.
    CutShort,
    /// Nothing came.
    Silence,
    /// What came was no frame.
    Garbled(String),
    /// A frame came, but not one that answers the request.
    Flawed(String),
    /// A frame came that fits, but may be meant for an earlier request.
    InDoubt,
}

pub(super) fn is_out_of_time(error: &DeviceError) -> bool {
    matches!(error, DeviceError::Unavailable(why) if why.starts_with(OUT_OF_TIME))
}

impl Exchange<'_> {
    pub(super) fn out_of_time(&self, why: &str) -> DeviceError {
        let is_providers = !self.urgent && !self.by_hand;
        let fix = if is_providers { "; if this recurs, raise the provider's timeout" } else { "" };
        DeviceError::Unavailable(format!("{OUT_OF_TIME} for {}: {why}{fix}", self.describe()))
    }

    pub(super) fn failed(&self, why: &str) -> DeviceError {
        DeviceError::Device(format!("{}: {why}", self.describe()))
    }
}
