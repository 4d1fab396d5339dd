//! Patterns that pick items by their group, for keys, filters and subscriptions.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::items::{ItemId, ItemKind};

/// | Pattern | Picks |
/// |---|---|
/// | `#` | everything |
/// | `plant` | that group |
/// | `plant/#` | the groups below it, and not itself |
/// | `plant#` | every group whose name starts so |
/// | `plant/+/pumps` | `+` stands for one level |
/// | `unit:plant/#` | only units |
/// | `unit:plant/p1` | that one item |
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Pattern {
    kind: Option<ItemKind>,
    path: String,
}

impl Pattern {
    /// Whether it picks `item`.
    pub fn matches(&self, item: &ItemId) -> bool {
        match self.kind {
            Some(kind) if kind != item.kind() => false,
            Some(_) if !self.path.contains(['#', '+']) => {
                self.path.rsplit_once('/') == Some((item.group(), item.name()))
            }
            _ => self.matches_group(item.group()),
        }
    }

    /// Whether it picks every item of `group`, of both kinds.
    pub(crate) fn covers_group(&self, group: &str) -> bool {
        self.kind.is_none() && self.matches_group(group)
    }

    fn matches_group(&self, group: &str) -> bool {
        let mut levels = group.split('/');
        for wanted in self.path.split('/') {
            match (levels.next(), wanted.strip_suffix('#')) {
                (Some(level), Some(start)) => return level.starts_with(start),
                (Some(level), None) if wanted == "+" || wanted == level => {}
                _ => return false,
            }
        }
        levels.next().is_none()
    }
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (kind, path) = match text.split_once(':') {
            Some((kind, path)) => (Some(kind.parse()?), path),
            None => (None, text),
        };
        let open_ended =
            path.strip_suffix('#').map(|start| start.strip_suffix('/').unwrap_or(start));
        let sound =
            |path: &str| path.split('/').all(|level| level == "+" || crate::items::is_level(level));
        if path == "#" || sound(open_ended.unwrap_or(path)) {
            Ok(Self { kind, path: path.into() })
        } else {
            Err(Error::Invalid(format!(
                "{text:?} is not a pattern; write a group such as plant, plant/#, plant/+/pumps or #"
            )))
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            Some(kind) => write!(f, "{kind}:{}", self.path),
            None => f.write_str(&self.path),
        }
    }
}

impl TryFrom<String> for Pattern {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Pattern> for String {
    fn from(pattern: Pattern) -> Self {
        pattern.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pattern_picks_its_items() {
        let items = [
            "unit:plant/x",
            "sensor:plant/a/x",
            "unit:plant2/x",
            "unit:plant/a/pumps/x",
            "unit:plant/a/b/pumps/x",
        ];
        for (pattern, picked) in [
            ("#", "11111"),
            ("plant", "10000"),
            ("plant/#", "01011"),
            ("plant#", "11111"),
            ("plant/+/pumps", "00010"),
            ("unit:plant/#", "00011"),
            ("unit:plant", "00000"),
            ("unit:plant/x", "10000"),
            ("sensor:#", "01000"),
        ] {
            let pattern: Pattern = pattern.parse().unwrap();
            let picks =
                |item: &&str| if pattern.matches(&item.parse().unwrap()) { '1' } else { '0' };
            assert_eq!(items.iter().map(picks).collect::<String>(), picked, "{pattern}");
        }
    }

    #[test]
    fn a_malformed_pattern_is_refused() {
        for pattern in ["", "a/#/b", "a//b", "a b", "pump:#", "a+"] {
            assert!(pattern.parse::<Pattern>().is_err(), "{pattern}");
        }
    }
}
