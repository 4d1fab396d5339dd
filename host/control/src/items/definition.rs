//! What the site file says of an item or a driver, for front ends to show.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use serde_json::{Map, Value as Json};

use super::{ItemId, ItemKind};

/// How an item's state maps onto channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Logic {
    /// A unit that sets all its outputs alike.
    Basic,
    /// A sensor over one channel.
    Sensor,
    /// A sensor that combines several.
    Esensor,
    /// A unit that positions a motor by time.
    Multistep,
    /// `sensor` on a provider's only input.
    Ssp,
    /// `basic` on a provider's only output.
    Usp,
}

impl Logic {
    /// Each, with its name in the site file.
    pub const ALL: &[(&str, Self)] = &[
        ("basic", Self::Basic),
        ("sensor", Self::Sensor),
        ("esensor", Self::Esensor),
        ("multistep", Self::Multistep),
        ("ssp", Self::Ssp),
        ("usp", Self::Usp),
    ];

    /// The kind of item that it makes.
    pub fn kind(self) -> ItemKind {
        match self {
            Self::Basic | Self::Multistep | Self::Usp => ItemKind::Unit,
            Self::Sensor | Self::Esensor | Self::Ssp => ItemKind::Sensor,
        }
    }

    /// The keys that an item takes because it has this logic.
    pub fn keys(self) -> Vec<&'static str> {
        const SIGNAL: &[&str] = &["invert", "scale", "offset"];
        const FILTER: &[&str] = &["debounce-on", "debounce-off", "dead-band", "update-interval"];
        match self {
            Self::Basic => [&["channel", "feedback", "update-if-action"], SIGNAL].concat(),
            Self::Usp => [&["feedback", "update-if-action"], SIGNAL].concat(),
            Self::Sensor => [&["channel"], SIGNAL, FILTER].concat(),
            Self::Ssp => [SIGNAL, FILTER].concat(),
            Self::Esensor => {
                [&["channel", "combine", "skip-errors", "max-difference"], SIGNAL, FILTER].concat()
            }
            Self::Multistep => vec![
                "channel",
                "direction",
                "invert",
                "wiring",
                "steps",
                "warmup",
                "tuning",
                "pause",
                "via-start",
                "via-end",
                "when-unsure",
            ],
        }
    }
}

impl fmt::Display for Logic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// An item apart from its state.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Definition {
    /// Which item.
    pub id: ItemId,
    /// Whether the site file names it. Otherwise it is a channel's own.
    pub named: bool,
    /// What it is, for people.
    pub description: String,
    /// Where it is, for people.
    pub location: String,
    /// The unit of its value.
    pub unit: String,
    /// `None` for a state that clients update.
    pub logic: Option<Logic>,
    /// The driver that it refers to.
    pub driver: Option<String>,
    /// Its channels, outputs first. For a provider's only channel, this has the provider's name.
    pub channels: Vec<String>,
    /// For a unit: what its statuses are called.
    pub status_labels: BTreeMap<i32, String>,
    /// Its table in the site file, laid over its driver's. Keys left at their defaults are missing.
    pub options: Map<String, Json>,
}

/// A `[driver."provider.name"]` table: a logic, with defaults for the items that refer to it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Driver {
    /// `<provider>.<name>`.
    pub id: String,
    /// Its logic.
    pub logic: Logic,
    /// Its table in the site file.
    pub options: Map<String, Json>,
}
