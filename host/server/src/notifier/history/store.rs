//! What the history asks of a database. Times here are in microseconds since 1970.

use std::fmt;
use std::path::PathBuf;

use dinrail_control::items::ItemValue;

use super::Point;
use super::sqlite::Sqlite;
use crate::notifier::Context;
use crate::notifier::queue::Failure;

/// The last microsecond of the year 9999, which every database can hold.
pub(super) const END_OF_TIME: i64 = 253_402_300_799_999_999;
/// So many rows go in one statement, so that recording never waits long.
pub(super) const PRUNING_STEP: u32 = 20_000;

#[derive(Clone, PartialEq)]
pub(super) enum Database {
    /// SQLite, at this path in the state folder.
    Own(PathBuf),
    /// SQLite, where the site file says.
    File(PathBuf),
    #[cfg(feature = "postgres")]
    Postgres(std::sync::Arc<super::postgres::Server>),
}

/// It connects when it is used, and again after a failure.
pub(super) trait Store: Send {
    /// Passes over those that it has already: an item has one state at a time.
    fn insert(&mut self, states: &[(&str, Row)]) -> Result<(), Failure>;

    /// Up to `limit` of an item's states after one time and up to another, newest first.
    fn newest(
        &mut self,
        item: &str,
        after: i64,
        until: i64,
        limit: u32,
    ) -> Result<Vec<Row>, Failure>;

    /// Deletes up to [`PRUNING_STEP`] states that had ended by `time`, and says how many. The one
    /// that an item was in at that time stays, however old it is.
    fn prune(&mut self, time: i64) -> Result<u64, Failure>;

    /// Whether it could insert now.
    fn probe(&mut self) -> Result<(), Failure>;
}

/// A state, as the columns hold it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Row {
    pub(super) time: i64,
    pub(super) status: i32,
    pub(super) quality: String,
    pub(super) value: Option<f64>,
    pub(super) text: Option<String>,
}

impl Database {
    pub(super) fn store(&self, context: &Context) -> Box<dyn Store> {
        match self {
            Self::Own(name) => {
                Box::new(Sqlite::new(context.control.state_dir().join(name), true, context))
            }
            Self::File(path) => Box::new(Sqlite::new(path.clone(), false, context)),
            #[cfg(feature = "postgres")]
            Self::Postgres(server) => Box::new(super::postgres::Postgres::new(server, context)),
        }
    }
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Own(name) => write!(f, "(state folder)/{}", name.display()),
            Self::File(path) => path.display().fmt(f),
            #[cfg(feature = "postgres")]
            Self::Postgres(server) => f.write_str(&server.shown),
        }
    }
}

pub(super) fn seconds(time: i64) -> f64 {
    time as f64 / 1e6
}

impl From<Row> for Point {
    fn from(row: Row) -> Self {
        Self {
            time: seconds(row.time),
            status: Some(row.status),
            value: row.text.map(ItemValue::Text).or(row.value.map(ItemValue::Number)),
            quality: serde_json::from_value(row.quality.into()).ok(),
        }
    }
}
