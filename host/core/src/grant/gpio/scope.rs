//! Which lines of which chip a grant has, and their safe levels.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::Drive;
use crate::grant::sharing::{listed, same_path};
use crate::grant::{Node, Rules, Unguarded};
use crate::site::Problem;
use crate::site::reader::{Field, Section, parse_integer};

const DRIVES: [(&str, Drive); 3] = [
    ("push-pull", Drive::PushPull),
    ("open-drain", Drive::OpenDrain),
    ("open-source", Drive::OpenSource),
];

/// One way to name a chip.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Chip {
    /// The label that its driver gives it, or a name such as `gpiochip0`.
    Label(String),
    /// Its device node.
    Path(PathBuf),
}

impl Chip {
    fn parse(field: &Field) -> Result<Self, Problem> {
        match field.text() {
            Ok(path) if path.contains('/') => field.path().map(Self::Path),
            Ok(label) if !label.is_empty() => Ok(Self::Label(label.into())),
            _ => Err(field.expected("a chip's label or path", "\"pinctrl-rp1\"")),
        }
    }

    /// Whether the two lists can lead to the same chip, as far as their names tell.
    pub(super) fn may_be_same(these: &[Self], those: &[Self]) -> bool {
        let path = |chip: &Self| match chip {
            Self::Label(name) => PathBuf::from("/dev").join(name),
            Self::Path(path) => path.clone(),
        };
        these.iter().any(|one| those.iter().any(|other| same_path(&path(one), &path(other))))
    }
}

impl fmt::Display for Chip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Label(label) => label.fmt(f),
            Self::Path(path) => path.display().fmt(f),
        }
    }
}

/// What the site file says of an output's safe state.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Safe {
    /// Nothing, which means low.
    #[default]
    Unstated,
    Level(bool),
    Hold,
}

impl Safe {
    fn parse(field: &Field) -> Result<Self, Problem> {
        if field.is_hold() {
            return Ok(Self::Hold);
        }
        let level = field.integer(0..=1u8).map(|level| Self::Level(level == 1));
        level.map_err(|_| field.expected("a physical level, 0 or 1, or \"hold\"", "0"))
    }

    /// The physical level that the host drives, if any.
    pub(super) fn level(self) -> Option<bool> {
        match self {
            Self::Unstated => Some(false),
            Self::Level(level) => Some(level),
            Self::Hold => None,
        }
    }
}

/// What the site file says of one output.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Terms {
    pub(super) safe: Safe,
    /// `None` leaves the choice to the provider.
    pub(super) drive: Option<Drive>,
}

/// The table of a `gpio` grant.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    /// The first of these that exists.
    pub(super) chip: Vec<Chip>,
    /// Never a line that is also an output.
    pub(super) inputs: BTreeSet<u32>,
    pub(super) outputs: BTreeMap<u32, Terms>,
}

impl Scope {
    pub(super) fn may_read(&self, offset: u32) -> bool {
        self.inputs.contains(&offset) || self.outputs.contains_key(&offset)
    }

    /// Reads a table such as `{ 17 = … }` into the terms of the outputs that it names.
    fn per_output(
        &mut self,
        table: &Field,
        example: &str,
        read: impl Fn(&mut Terms, &Field) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let section = table.section().map_err(|_| table.expected("a table of lines", example))?;
        let mut seen = BTreeSet::new();
        for (key, field) in section.entries() {
            let offset = parse_integer(key).ok_or_else(|| {
                field.problem("this is not a line's offset", format!("write it like {example}"))
            })?;
            if !seen.insert(offset) {
                return Err(field.problem(format!("line {offset} is here twice"), "keep one"));
            }
            let terms = self.outputs.get_mut(&offset).ok_or_else(|| {
                let fix = format!("add {offset} to outputs, or remove this entry");
                field.problem(format!("line {offset} is not an output"), fix)
            })?;
            read(terms, &field)?;
        }
        Ok(())
    }
}

impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        table.only(&["gpio", "inputs", "outputs", "safe", "drive"])?;
        let chip = table.each("gpio", Chip::parse)?;
        if chip.is_empty() {
            return Err(target.problem("the list is empty", "name a chip by its label or path"));
        }
        let offsets = |key| table.each(key, |field| field.integer(0..=u32::from(u16::MAX)));
        let outputs: BTreeMap<_, _> =
            offsets("outputs")?.into_iter().map(|offset| (offset, Terms::default())).collect();
        let inputs = offsets("inputs")?.into_iter().filter(|line| !outputs.contains_key(line));
        let mut scope = Self { chip, inputs: inputs.collect(), outputs };

        match table.get("safe") {
            Some(safe) if safe.is_hold() => {
                scope.outputs.values_mut().for_each(|terms| terms.safe = Safe::Hold);
            }
            Some(safe) => scope.per_output(&safe, "{ 17 = 0 }", |terms, field| {
                Safe::parse(field).map(|safe| terms.safe = safe)
            })?,
            None => {}
        }
        if let Some(drive) = table.get("drive") {
            scope.per_output(&drive, "{ 17 = \"open-drain\" }", |terms, field| {
                field.choice(&DRIVES).map(|drive| terms.drive = Some(drive))
            })?;
        }
        Ok(scope)
    }

    fn shared_output(&self, other: &Self) -> Option<String> {
        let offset = self.outputs.keys().find(|offset| other.outputs.contains_key(offset))?;
        Chip::may_be_same(&self.chip, &other.chip).then(|| format!("line {offset}"))
    }

    fn unguarded(&self) -> Option<Unguarded> {
        // A line with no entry is driven low.
        None
    }

    fn has_safe_values(&self) -> bool {
        self.outputs.values().any(|terms| terms.safe != Safe::Hold)
    }

    fn includes(&self, other: &Self) -> bool {
        self.chip == other.chip
            && other.inputs.iter().all(|offset| self.may_read(*offset))
            && other.outputs.keys().all(|offset| self.outputs.contains_key(offset))
    }

    fn covers(&self, node: &Node) -> bool {
        matches!(node, Node::Gpio(node) if node.is_within(self))
    }
}

pub(super) fn drive_name(drive: Drive) -> &'static str {
    DRIVES.iter().find(|(_, known)| *known == drive).map_or("", |(name, _)| name)
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<String> = self.chip.iter().map(Chip::to_string).collect();
        write!(f, "gpio {}", names.join(" or "))?;
        if !self.inputs.is_empty() {
            write!(f, "; inputs {}", listed(&self.inputs))?;
        }
        let output = |(offset, terms): (&u32, &Terms)| match terms.safe.level() {
            Some(level) => format!("{offset} (safe {})", u8::from(level)),
            None => format!("{offset} (hold)"),
        };
        if !self.outputs.is_empty() {
            write!(f, "; outputs {}", listed(self.outputs.iter().map(output)))?;
        }
        Ok(())
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let per_output = |value: fn(&Terms) -> Option<Value>| -> Map<String, Value> {
            let entry = |(offset, terms): (&u32, _)| Some((offset.to_string(), value(terms)?));
            self.outputs.iter().filter_map(entry).collect()
        };
        let safe = per_output(|terms| match terms.safe {
            Safe::Unstated => None,
            Safe::Level(level) => Some(u8::from(level).into()),
            Safe::Hold => Some("hold".into()),
        });
        let drive = per_output(|terms| Some(drive_name(terms.drive?).into()));
        let chip: Value = match self.chip.as_slice() {
            [only] => only.to_string().into(),
            several => several.iter().map(Chip::to_string).collect(),
        };
        let outputs: Vec<_> = self.outputs.keys().collect();
        let mut table =
            json!({ "gpio": chip, "inputs": self.inputs, "outputs": outputs, "safe": safe });
        if !drive.is_empty() {
            table["drive"] = drive.into();
        }
        table.serialize(serializer)
    }
}
