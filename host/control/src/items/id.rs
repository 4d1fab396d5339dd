//! The names of items: `<kind>:<group>/<name>`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use dinrail_host::channel::Kind;
use serde::{Deserialize, Serialize};

use crate::Error;

const LONGEST: usize = 256;

/// Whether an item is read or operated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ItemKind {
    /// It has a value.
    Sensor,
    /// It takes actions.
    Unit,
}

/// Such as `unit:pumps/p1`. A group may have several levels.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ItemId {
    kind: ItemKind,
    path: Arc<str>,
}

impl ItemId {
    /// The item that a channel is by itself: `skid.pump` is `unit:skid/pump`.
    pub fn of_channel(channel: &str, kind: Kind) -> Self {
        let kind = if kind.is_output() { ItemKind::Unit } else { ItemKind::Sensor };
        Self { kind, path: channel.replacen('.', "/", 1).into() }
    }

    /// Sensor or unit.
    pub fn kind(&self) -> ItemKind {
        self.kind
    }

    /// `<group>/<name>`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// All but the last level.
    pub fn group(&self) -> &str {
        self.path.rsplit_once('/').map_or("", |(group, _)| group)
    }

    /// The first level, which for a mirrored item is its mirror's name.
    pub fn first_level(&self) -> &str {
        self.path.split_once('/').map_or(&self.path, |(first, _)| first)
    }

    /// The last level.
    pub fn name(&self) -> &str {
        self.path.rsplit_once('/').map_or(&self.path, |(_, name)| name)
    }
}

pub(crate) fn is_level(level: &str) -> bool {
    !level.is_empty()
        && level.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}

impl FromStr for ItemKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text {
            "sensor" => Ok(Self::Sensor),
            "unit" => Ok(Self::Unit),
            _ => Err(Error::Invalid(format!("{text:?} is not a kind of item; use sensor or unit"))),
        }
    }
}

impl FromStr for ItemId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.split_once(':') {
            Some((kind, path))
                if text.len() <= LONGEST && path.contains('/') && path.split('/').all(is_level) =>
            {
                Ok(Self { kind: kind.parse()?, path: path.into() })
            }
            _ => Err(Error::Invalid(format!(
                "{text:?} is not an item's id; write unit:GROUP/NAME or sensor:GROUP/NAME, in letters, digits, _, . and -"
            ))),
        }
    }
}

impl fmt::Display for ItemKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for ItemId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.kind, self.path)
    }
}

impl TryFrom<String> for ItemId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<ItemId> for String {
    fn from(id: ItemId) -> Self {
        id.to_string()
    }
}
