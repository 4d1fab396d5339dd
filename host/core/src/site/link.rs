//! One `[[link]]` table.

use std::time::Duration;

use serde::Serialize;

use super::reader::Field;
use super::settings::HOUR;
use super::{Place, Problem, suggest};
use crate::text::is_name;

/// An input that drives an output.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Link {
    /// Its table.
    pub place: Place,
    /// The input, as `<provider>.<name>`, or a mirrored item, as `<kind>:<mirror>/<group>/<name>`.
    pub from: String,
    /// The output.
    pub to: String,
    /// How the one drives the other.
    pub mode: LinkMode,
    /// How long a digital input must keep a level for it to count.
    pub debounce: Duration,
    pub(crate) from_place: Place,
    pub(crate) to_place: Place,
}

/// How a link's input drives its output. Analog links only follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LinkMode {
    /// The output is the input.
    Follow,
    /// The output is its opposite.
    Invert,
    /// The output changes when the input goes on.
    FlipRising,
    /// The output changes when the input goes off.
    FlipFalling,
    /// The output changes whenever the input does.
    FlipBoth,
}

impl std::fmt::Display for LinkMode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

const MODES: [(&str, LinkMode); 5] = [
    ("follow", LinkMode::Follow),
    ("invert", LinkMode::Invert),
    ("flip-rising", LinkMode::FlipRising),
    ("flip-falling", LinkMode::FlipFalling),
    ("flip-both", LinkMode::FlipBoth),
];

impl Link {
    /// Whether it starts at another host's item.
    pub fn is_mirrored(&self) -> bool {
        self.from.contains(':')
    }

    pub(super) fn parse(
        field: &Field,
        providers: &[&str],
        mirrors: &[&str],
    ) -> Result<Self, Problem> {
        let table = field.section()?;
        table.only(&["from", "to", "mode", "debounce"])?;
        let from = table.require("from", "\"<provider>.<input>\"")?;
        let to = table.require("to", "\"<provider>.<output>\"")?;
        Ok(Self {
            place: field.place(),
            from: match from.text()?.split_once(':') {
                Some(item) => mirrored_item(&from, item, mirrors)?,
                None => channel(&from, providers)?,
            },
            to: channel(&to, providers)?,
            mode: table.optional("mode", |field| field.choice(&MODES))?.unwrap_or(LinkMode::Follow),
            debounce: table
                .optional("debounce", |field| field.duration(Duration::ZERO..=HOUR))?
                .unwrap_or_default(),
            from_place: from.place(),
            to_place: to.place(),
        })
    }
}

fn mirrored_item(
    field: &Field,
    (kind, path): (&str, &str),
    mirrors: &[&str],
) -> Result<String, Problem> {
    let is_level = |level: &&str| {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte);
        !level.is_empty() && level.bytes().all(is_plain)
    };
    let levels: Vec<&str> = path.split('/').collect();
    if !["sensor", "unit"].contains(&kind) || levels.len() < 3 || !levels.iter().all(is_level) {
        let what = "a channel, or a mirrored item as <kind>:<mirror>/<group>/<name>";
        return Err(field.expected(what, "\"sensor:north/skid/start\""));
    }
    if !mirrors.contains(&levels[0]) {
        let fix = suggest(levels[0], mirrors.iter().copied());
        return Err(field.problem(format!("there is no mirror named {:?}", levels[0]), fix));
    }
    Ok(format!("{kind}:{path}"))
}

fn channel(field: &Field, providers: &[&str]) -> Result<String, Problem> {
    let text = field.text()?;
    match text.split_once('.') {
        Some((provider, name)) if is_name(name) && providers.contains(&provider) => Ok(text.into()),
        Some((provider, name)) if is_name(name) => {
            let fix = suggest(provider, providers.iter().copied());
            Err(field.problem(format!("there is no provider named {provider:?}"), fix))
        }
        _ => Err(field.expected("a channel as <provider>.<name>", "\"skid.pump\"")),
    }
}
