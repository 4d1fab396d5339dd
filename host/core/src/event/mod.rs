//! What a running host tells its subscribers. Serialized, an event is a line of `dinrail run --json`.

mod bus;
mod logger;

use std::sync::Arc;

pub(crate) use bus::Bus;
pub use bus::Subscription;
pub(crate) use logger::Logger;
use serde::Serialize;

use crate::channel::{Kind, Quality, Value};
use crate::runtime::{Mode, State};

/// Something that happened. Text that came from a plugin has been made printable.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Event {
    /// A provider changed state, or failed anew.
    #[non_exhaustive]
    Provider {
        /// The provider.
        name: String,
        /// Its new state.
        state: State,
        /// Why, unless all is well.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<String>,
        /// After a fault: the call that was in progress.
        #[serde(skip_serializing_if = "Option::is_none")]
        call: Option<&'static str>,
        /// After a fault: the guest's functions, innermost first.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        backtrace: Vec<String>,
    },
    /// A channel changed value or quality.
    #[non_exhaustive]
    Channel {
        /// `<provider>.<name>`.
        name: Arc<str>,
        /// Its type and direction. This is not serialized.
        #[serde(skip)]
        kind: Kind,
        /// `None` if it never had one.
        value: Option<Value>,
        /// How far it can be trusted.
        quality: Quality,
    },
    /// The site went to run or to stop.
    #[non_exhaustive]
    Mode {
        /// The new mode.
        mode: Mode,
        /// Why, if it was not asked for.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<String>,
    },
    /// The host wrote a grant's safe values, or failed to and will try again.
    #[non_exhaustive]
    Safe {
        /// The provider that has the grant.
        provider: String,
        /// The grant.
        grant: String,
        /// Whether the device took every one.
        done: bool,
        /// Why not.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<String>,
    },
    /// A provider tried something that it is not allowed.
    #[non_exhaustive]
    Denied {
        /// The provider.
        provider: String,
        /// What it tried, and the entry that would allow it.
        reason: String,
    },
    /// A provider logged a line.
    #[non_exhaustive]
    Log {
        /// The provider.
        provider: String,
        /// How much it matters.
        level: Level,
        /// The line.
        message: String,
    },
    /// A provider reported something that happened once, such as a card read.
    #[non_exhaustive]
    Report {
        /// The provider.
        provider: String,
        /// What it calls this kind of event.
        name: String,
        /// The details.
        data: serde_json::Value,
    },
    /// Something that the operator should mend, though the site runs on.
    #[non_exhaustive]
    Warning {
        /// What, and how.
        message: String,
    },
    /// Events were lost.
    #[non_exhaustive]
    Dropped {
        /// The provider that went over its rate; `None` if this subscriber fell behind.
        #[serde(skip_serializing_if = "Option::is_none")]
        provider: Option<String>,
        /// How many.
        count: u64,
    },
}

/// How much a log line matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// For the plugin's author.
    Debug,
    /// For the record.
    Info,
    /// Something is off.
    Warn,
    /// Something failed.
    Error,
}
