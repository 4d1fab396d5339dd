//! Typed access to a parsed site file, where every value knows its line.

use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use toml_edit::{ArrayOfTables, Document, Item, TableLike, Value};

use super::nesting::{DEEPEST, too_deep};
use super::{Place, Problem, suggest};
use crate::text::{NAME_RULE, is_name};

/// A parsed TOML document. Clones share it.
#[derive(Clone)]
pub struct Reader {
    document: Arc<Document<String>>,
    folder: PathBuf,
    lines: Lines,
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Reader").field(&self.lines.file).finish()
    }
}

impl Reader {
    /// Relative paths in `text` start at the folder of `file`.
    pub fn parse(text: &str, file: &Path) -> Result<Self, Problem> {
        let breaks = text.match_indices('\n').map(|(at, _)| at + 1);
        let absolute = std::path::absolute(file).unwrap_or_else(|_| file.into());
        let lines = Lines { file: file.into(), starts: std::iter::once(0).chain(breaks).collect() };
        if let Some(offset) = too_deep(text) {
            let cause = format!("this is nested over {DEEPEST} levels deep");
            return Err(lines.place(offset).problem(cause, "use fewer tables within each other"));
        }
        let document = Document::parse(text.to_owned()).map_err(|error| {
            let place = lines.place(error.span().map_or(0, |span| span.start));
            let line = text.lines().nth(place.line - 1).unwrap_or_default();
            let cause = format!("this is not valid TOML: {}", error.message().trim());
            place.problem(cause, syntax_fix(line, error.message()))
        })?;
        let folder = absolute.parent().unwrap_or(&absolute).into();
        Ok(Self { document: document.into(), folder, lines })
    }

    pub(super) fn is_of(&self, text: &str, file: &Path) -> bool {
        self.document.raw() == text && *self.lines.file == *file
    }

    /// The top of the file.
    pub fn root(&self) -> Section<'_> {
        let table = self.document.as_table();
        let field = Field { reader: self, key: String::new(), offset: 0, node: Node::Table(table) };
        Section { field, table }
    }
}

#[derive(Clone)]
struct Lines {
    file: Arc<Path>,
    starts: Arc<[usize]>,
}

impl Lines {
    fn place(&self, offset: usize) -> Place {
        Place {
            file: self.file.clone(),
            line: self.starts.partition_point(|&start| start <= offset),
        }
    }
}

fn syntax_fix(line: &str, message: &str) -> &'static str {
    if message.contains("duplicate") {
        "keep one of the two, or rename it"
    } else if line.starts_with("```") {
        "remove the ``` lines, which belong to the page that this was copied from"
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "replace the typographic quotes with plain \" quotes"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{202f}', '\u{feff}']) {
        "retype this line: it holds a non-breaking or invisible space"
    } else {
        "write key = value, with text and durations in quotes, as in period = \"10ms\""
    }
}

#[derive(Clone, Copy)]
enum Node<'a> {
    Value(&'a Value),
    Table(&'a dyn TableLike),
    Tables(&'a ArrayOfTables),
}

impl<'a> From<&'a Value> for Node<'a> {
    fn from(value: &'a Value) -> Self {
        match value {
            Value::InlineTable(table) => Self::Table(table),
            other => Self::Value(other),
        }
    }
}

/// One value of the file.
#[derive(Clone)]
pub struct Field<'a> {
    reader: &'a Reader,
    /// The dotted path from the top of the file.
    key: String,
    offset: usize,
    node: Node<'a>,
}

impl<'a> Field<'a> {
    /// Where it stands.
    pub fn place(&self) -> Place {
        self.reader.lines.place(self.offset)
    }

    /// A problem at this value, with its key before the cause.
    pub fn problem(&self, cause: impl AsRef<str>, fix: impl Into<String>) -> Problem {
        let separator = if self.key.is_empty() { "" } else { ": " };
        let cause = format!("{}{separator}{}", self.key, cause.as_ref());
        self.place().problem(cause, fix)
    }

    /// Says that this value is not `what`, and shows one that is.
    pub fn expected(&self, what: &str, example: &str) -> Problem {
        let found = match self.node {
            Node::Value(Value::Array(_)) | Node::Tables(_) => "a list".into(),
            Node::Table(_) => "a table".into(),
            Node::Value(_) => self.json().map_or_else(|_| "this".into(), |json| json.to_string()),
        };
        self.problem(format!("{found} is not {what}"), format!("write {what}, such as {example}"))
    }

    /// Whether this is the word `"hold"`, which stands for "no safe value".
    pub fn is_hold(&self) -> bool {
        self.value().and_then(Value::as_str) == Some("hold")
    }

    /// A string.
    pub fn text(&self) -> Result<&'a str, Problem> {
        let text = self.value().and_then(Value::as_str);
        text.ok_or_else(|| self.expected("text in quotes", "\"name\""))
    }

    /// `true` or `false`.
    pub fn boolean(&self) -> Result<bool, Problem> {
        let boolean = self.value().and_then(Value::as_bool);
        boolean.ok_or_else(|| self.expected("true or false without quotes", "true"))
    }

    /// Any finite number.
    pub fn number(&self) -> Result<f64, Problem> {
        self.json()?.as_f64().ok_or_else(|| self.expected("a number without quotes", "1.5"))
    }

    /// A whole number, decimal or hex, with or without quotes.
    pub fn integer<T>(&self, range: RangeInclusive<T>) -> Result<T, Problem>
    where
        T: TryFrom<i64> + PartialOrd + std::fmt::Display,
    {
        let number = match self.value() {
            Some(Value::Integer(number)) => Some(*number.value()),
            Some(Value::String(text)) => parse_integer(text.value()).map(i64::from),
            _ => None,
        };
        let number = number.and_then(|number| T::try_from(number).ok());
        number.filter(|number| range.contains(number)).ok_or_else(|| {
            let what = format!("a whole number from {} to {}", range.start(), range.end());
            self.expected(&what, &range.start().to_string())
        })
    }

    /// A duration with its unit, such as `"10ms"`.
    pub fn duration(&self, range: RangeInclusive<Duration>) -> Result<Duration, Problem> {
        let text = self.value().and_then(Value::as_str);
        let duration = text.and_then(crate::parse_duration);
        duration.filter(|duration| range.contains(duration)).ok_or_else(|| {
            let [min, max] =
                [range.start(), range.end()].map(|end| humantime::format_duration(*end));
            self.expected(&format!("a duration from {min} to {max}, with its unit"), "\"10ms\"")
        })
    }

    /// A number of bytes, such as `"64MiB"`.
    pub fn size(&self, range: RangeInclusive<usize>) -> Result<usize, Problem> {
        let text = self.value().and_then(Value::as_str);
        let size =
            text.and_then(|text| usize::try_from(text.parse::<ByteSize>().ok()?.as_u64()).ok());
        size.filter(|size| range.contains(size)).ok_or_else(|| {
            let [min, max] = [range.start(), range.end()].map(|end| ByteSize(*end as u64));
            self.expected(&format!("a size from {min} to {max}, with its unit"), "\"64MiB\"")
        })
    }

    /// The value that goes with this field's word.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Problem> {
        let word = self.text()?;
        let chosen = choices.iter().find(|(name, _)| *name == word);
        chosen.map(|(_, value)| *value).ok_or_else(|| {
            let fix = suggest(word, choices.iter().map(|(name, _)| *name));
            self.problem(format!("{word:?} is not a choice here"), fix)
        })
    }

    /// A path, made absolute.
    pub fn path(&self) -> Result<PathBuf, Problem> {
        match self.text()? {
            "" => Err(self.expected("a path", "\"plugins\"")),
            path => Ok(self.resolve(path)),
        }
    }

    /// Makes `path` absolute, starting at the site file's folder.
    pub fn resolve(&self, path: &str) -> PathBuf {
        self.reader.folder.join(path).components().collect()
    }

    /// The elements of a list. A lone value counts as a list of one.
    pub fn list(&self) -> Vec<Field<'a>> {
        match self.node {
            Node::Value(Value::Array(values)) => {
                let element =
                    |value: &'a Value| self.child(self.key.clone(), value.span(), value.into());
                values.iter().map(element).collect()
            }
            Node::Tables(tables) => tables
                .iter()
                .map(|table| self.child(self.key.clone(), table.span(), Node::Table(table)))
                .collect(),
            _ => vec![self.clone()],
        }
    }

    /// A table.
    pub fn section(&self) -> Result<Section<'a>, Problem> {
        match self.node {
            Node::Table(table) => Ok(Section { field: self.clone(), table }),
            _ => Err(self.expected("a table", &format!("[{}]", self.key))),
        }
    }

    /// Whatever it is, as JSON.
    pub fn json(&self) -> Result<serde_json::Value, Problem> {
        Ok(match self.node {
            Node::Table(_) | Node::Value(Value::InlineTable(_)) => {
                let entries = self.section()?.entries();
                let members =
                    entries.iter().map(|(key, field)| Ok((key.to_string(), field.json()?)));
                serde_json::Value::Object(members.collect::<Result<_, Problem>>()?)
            }
            Node::Tables(_) | Node::Value(Value::Array(_)) => {
                self.list().iter().map(Field::json).collect::<Result<_, _>>()?
            }
            Node::Value(Value::String(text)) => text.value().as_str().into(),
            Node::Value(Value::Integer(number)) => (*number.value()).into(),
            Node::Value(Value::Boolean(boolean)) => (*boolean.value()).into(),
            Node::Value(Value::Datetime(time)) => time.value().to_string().into(),
            Node::Value(Value::Float(number)) => serde_json::Number::from_f64(*number.value())
                .ok_or_else(|| {
                    self.problem("nan and inf are not allowed", "write a finite number")
                })?
                .into(),
        })
    }

    /// The deepest value on the way to what a JSON Pointer names.
    pub fn towards(&self, pointer: &str) -> Field<'a> {
        let mut field = self.clone();
        for step in pointer.split('/').skip(1) {
            let step = step.replace("~1", "/").replace("~0", "~");
            let next = match field.section() {
                Ok(section) => section.get(&step),
                Err(_) => {
                    step.parse().ok().and_then(|index: usize| field.list().into_iter().nth(index))
                }
            };
            match next {
                Some(next) => field = next,
                None => break,
            }
        }
        field
    }

    fn value(&self) -> Option<&'a Value> {
        match self.node {
            Node::Value(value) => Some(value),
            _ => None,
        }
    }

    fn child(&self, key: String, span: Option<Range<usize>>, node: Node<'a>) -> Field<'a> {
        let offset = span.map_or(self.offset, |span| span.start);
        Field { reader: self.reader, key, offset, node }
    }
}

/// One table of the file.
pub struct Section<'a> {
    /// The table as a whole, for problems that concern it.
    pub field: Field<'a>,
    table: &'a dyn TableLike,
}

impl<'a> Section<'a> {
    /// Refuses every key but the `known` ones.
    pub fn only(&self, known: &[&str]) -> Result<(), Problem> {
        match self.entries().into_iter().find(|(key, _)| !known.contains(key)) {
            Some((key, field)) => {
                Err(field.problem("unknown key", suggest(key, known.iter().copied())))
            }
            None => Ok(()),
        }
    }

    /// The value at `key`.
    pub fn get(&self, key: &str) -> Option<Field<'a>> {
        let (name, item) = self.table.get_key_value(key)?;
        let node = match item {
            Item::None => return None,
            Item::Value(value) => value.into(),
            Item::Table(table) => Node::Table(table),
            Item::ArrayOfTables(tables) => Node::Tables(tables),
        };
        let path = match self.field.key.as_str() {
            "" => name.display_repr().into_owned(),
            parent => format!("{parent}.{}", name.display_repr()),
        };
        Some(self.field.child(path, name.span(), node))
    }

    /// Reads `key` if it is there.
    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Field<'a>) -> Result<T, Problem>,
    ) -> Result<Option<T>, Problem> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// Reads each element of the list at `key`. A missing list is empty.
    pub fn each<T>(
        &self,
        key: &str,
        read: impl FnMut(&Field<'a>) -> Result<T, Problem>,
    ) -> Result<Vec<T>, Problem> {
        let elements = self.get(key).map(|field| field.list()).unwrap_or_default();
        elements.iter().map(read).collect()
    }

    /// The value at `key`; `example` shows one if it is missing.
    pub fn require(&self, key: &str, example: &str) -> Result<Field<'a>, Problem> {
        let missing =
            || self.field.problem(format!("{key} is missing"), format!("add {key} = {example}"));
        self.get(key).ok_or_else(missing)
    }

    /// The entries of the table at `key`, whose keys must be names: each `[provider.NAME]`, say.
    pub fn named(&self, key: &str) -> Result<Vec<(&'a str, Field<'a>)>, Problem> {
        let entries =
            self.optional(key, Field::section)?.map(|table| table.entries()).unwrap_or_default();
        match entries.iter().find(|(name, _)| !is_name(name)) {
            Some((_, field)) => {
                Err(field.problem("this is not a valid name", format!("use {NAME_RULE}")))
            }
            None => Ok(entries),
        }
    }

    /// Every key and its value, in order.
    pub fn entries(&self) -> Vec<(&'a str, Field<'a>)> {
        self.table.iter().filter_map(|(key, _)| Some((key, self.get(key)?))).collect()
    }
}

/// A decimal number, or a hex one after `0x`.
pub fn parse_integer(text: &str) -> Option<u32> {
    let text = text.trim();
    let (digits, radix) = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => (digits, 16),
        None => (text, 10),
    };
    // `from_str_radix` alone would take a sign.
    let plain = digits.chars().all(|digit| digit.is_digit(radix));
    u32::from_str_radix(digits, radix).ok().filter(|_| plain)
}
