//! Which files under a directory a grant has, and their safe values.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::Direction;
use super::pattern::Pattern;
use crate::grant::sharing::{listed, real_path};
use crate::grant::{Effect, Node, Rules, Unguarded};
use crate::site::Problem;
use crate::site::reader::{Field, Section};

/// The table of a `sysfs` grant.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    pub(super) root: PathBuf,
    read: Vec<Pattern>,
    write: Vec<Pattern>,
    /// In the file's order. `None` is `"hold"`.
    pub(super) safe: Vec<(Pattern, Option<String>)>,
}

impl Scope {
    /// Whether the file at `path`, relative to the directory, may be used in this way.
    pub fn allows(&self, path: &str, direction: Direction) -> bool {
        self.allows_all(&Pattern::literal(path), direction)
    }

    /// Whether something granted can lie below `directory`.
    pub(super) fn leads_through(&self, directory: &str) -> bool {
        let directory = Pattern::literal(directory);
        self.read.iter().chain(&self.write).any(|pattern| pattern.passes_through(&directory))
    }

    /// A file's own entry counts before any glob, and an earlier glob before a later one.
    pub(super) fn safe_value(&self, path: &str) -> Option<&str> {
        let path = Pattern::literal(path);
        let entries = self.safe.iter().filter(|(pattern, _)| pattern.includes(&path));
        entries.min_by_key(|(pattern, _)| !pattern.is_literal())?.1.as_deref()
    }

    /// Whether this may write the file that `other` calls `path`.
    pub(super) fn writes_file_of(&self, other: &Self, path: &str) -> bool {
        if self.root == other.root {
            return self.allows(path, Direction::Write);
        }
        let theirs = spellings(&other.root, &Pattern::literal(path));
        self.write.iter().any(|pattern| overlap(&spellings(&self.root, pattern), &theirs))
    }

    fn allows_all(&self, paths: &Pattern, direction: Direction) -> bool {
        let read = if direction == Direction::Read { self.read.as_slice() } else { &[] };
        read.iter().chain(&self.write).any(|pattern| pattern.includes(paths))
    }

    fn parse_safe(&self, key: &str, field: &Field) -> Result<(Pattern, Option<String>), Problem> {
        let files = pattern(field, key)?;
        let granted = match field.is_hold() {
            true => self.write.iter().any(|pattern| pattern.overlaps(&files)),
            false => self.allows_all(&files, Direction::Write),
        };
        if !granted {
            let fix = format!("add {key:?} to write, or remove this entry");
            return Err(field.problem("the grant may not write this", fix));
        }
        let value = match field.json()? {
            _ if field.is_hold() => None,
            Value::String(text) => Some(text),
            Value::Number(number) => Some(number.to_string()),
            _ => return Err(field.expected("text, a number or \"hold\"", "\"0\"")),
        };
        if value.as_deref() == Some("") {
            return Err(field.problem("an empty write reaches no driver", "write \"\\n\" instead"));
        }
        Ok((files, value))
    }
}

/// What writing `value` does to a file with this `safe` value.
pub(super) fn effect(safe: Option<&str>, value: &[u8]) -> Effect {
    match safe {
        None => Effect::Unguarded,
        Some(safe) if safe.as_bytes().trim_ascii() == value.trim_ascii() => Effect::Safe,
        Some(_) => Effect::Departs,
    }
}

fn pattern(field: &Field, text: &str) -> Result<Pattern, Problem> {
    Pattern::parse(text).map_err(|why| {
        let fix = "name files below the grant's directory, such as \"relay/o1\" or \"in_*_raw\"";
        field.problem(format!("{text:?} cannot be granted: {why}"), fix)
    })
}

/// The absolute forms of `pattern`: as written, with its fixed part resolved, and every file that
/// it matches now, resolved. Most of sysfs can be reached by several paths.
fn spellings(root: &Path, pattern: &Pattern) -> Vec<Pattern> {
    let real = |path: &str| real_path(&root.join(path)).to_string_lossy().into_owned();
    let list = |directory: &str| {
        let entries = root.join(directory).read_dir().into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
    };
    let (fixed, rest) = pattern.split();
    let mut all = vec![pattern.under(&root.to_string_lossy()), rest.under(&real(&fixed))];
    if !pattern.is_literal() {
        all.extend(pattern.expand(list).iter().map(|path| Pattern::literal(&real(path))));
    }
    all
}

fn overlap(these: &[Pattern], those: &[Pattern]) -> bool {
    these.iter().any(|one| those.iter().any(|other| one.overlaps(other)))
}

impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        table.only(&["sysfs", "read", "write", "safe"])?;
        let patterns = |key| table.each(key, |field| pattern(field, field.text()?));
        let root =
            target.path().map_err(|_| target.expected("a directory", "\"/sys/class/leds\""))?;
        let mut scope =
            Self { root, read: patterns("read")?, write: patterns("write")?, safe: Vec::new() };
        match table.get("safe") {
            Some(safe) if safe.is_hold() => {
                scope.safe = scope.write.iter().map(|pattern| (pattern.clone(), None)).collect();
            }
            Some(safe) => {
                let no_table = |_| safe.expected("a table of files", "{ \"relay/o1\" = \"0\" }");
                for (key, field) in safe.section().map_err(no_table)?.entries() {
                    let entry = scope.parse_safe(key, &field)?;
                    if scope.safe.iter().any(|(earlier, _)| *earlier == entry.0) {
                        return Err(field.problem("this file is here twice", "keep one"));
                    }
                    scope.safe.push(entry);
                }
            }
            None => {}
        }
        Ok(scope)
    }

    fn shared_output(&self, other: &Self) -> Option<String> {
        if self.write.is_empty() || other.write.is_empty() {
            return None;
        }
        let theirs: Vec<Pattern> =
            other.write.iter().flat_map(|pattern| spellings(&other.root, pattern)).collect();
        let shared = self.write.iter().find(|it| overlap(&spellings(&self.root, it), &theirs))?;
        Some(format!("file {}", self.root.join(shared.to_string()).display()))
    }

    fn unguarded(&self) -> Option<Unguarded> {
        let is_bare = |files: &&Pattern| !self.safe.iter().any(|(safe, _)| safe.includes(files));
        let bare: Vec<String> = self.write.iter().filter(is_bare).map(Pattern::to_string).collect();
        let entries = listed(bare.iter().map(|files| format!("{files:?} = \"0\"")));
        (!bare.is_empty())
            .then(|| Unguarded { what: listed(&bare), example: format!("{{ {entries} }}") })
    }

    fn has_safe_values(&self) -> bool {
        self.safe.iter().any(|(_, value)| value.is_some())
    }

    fn includes(&self, other: &Self) -> bool {
        self.root == other.root
            && other.read.iter().all(|files| self.allows_all(files, Direction::Read))
            && other.write.iter().all(|files| self.allows_all(files, Direction::Write))
    }

    fn covers(&self, node: &Node) -> bool {
        matches!(node, Node::Sysfs(node) if node.is_within(self))
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sysfs {}", self.root.display())?;
        let safe = self.safe.iter().map(|(files, value)| match value {
            Some(value) => format!("{files} = {value:?}"),
            None => format!("{files} holds"),
        });
        [("read", listed(&self.read)), ("write", listed(&self.write)), ("safe", listed(safe))]
            .iter()
            .filter(|(_, list)| !list.is_empty())
            .try_for_each(|(key, list)| write!(f, "; {key} {list}"))
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let texts = |list: &[Pattern]| list.iter().map(Pattern::to_string).collect::<Vec<_>>();
        let entry = |(files, value): &(Pattern, Option<String>)| {
            (files.to_string(), Value::from(value.as_deref().unwrap_or("hold")))
        };
        let safe: Map<String, Value> = self.safe.iter().map(entry).collect();
        let root = self.root.to_string_lossy();
        json!({ "sysfs": root, "read": texts(&self.read), "write": texts(&self.write), "safe": safe })
            .serialize(serializer)
    }
}
