//! A provider's configuration: problems found in it, and types for values that people write as text.
//!
//! One Rust type yields the defaults, the schema and the parser, so the three cannot disagree.

mod keys;
mod values;

use std::collections::BTreeSet;

use schemars::{JsonSchema, generate::SchemaSettings};
use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
pub use values::{Empty, Integer, Interval};

use crate::bindings::wit::ConfigError;
use crate::{Error, Provider, Value};

/// What is wrong with a configuration. The host shows each problem at its line of the site file.
#[derive(Debug, Default)]
pub struct Problems {
    list: Vec<ConfigError>,
    names: BTreeSet<String>,
}

impl Problems {
    /// Adds a problem. `path` is a JSON Pointer such as `/points/2/at`, and `message` names the fix.
    pub fn add(&mut self, path: impl Into<String>, message: impl Into<String>) {
        self.list.push(ConfigError { path: path.into(), message: message.into() });
    }

    /// Adds a problem if `name` cannot be a channel's, or has been passed here before.
    pub fn check_name(&mut self, path: impl Into<String>, name: &str) {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-';
        if !(1..=64).contains(&name.len()) || !name.bytes().all(allowed) {
            self.add(
                path,
                format!(
                    "`{name}` cannot name a channel: use 1 to 64 ASCII letters, digits, `_` and `-`"
                ),
            );
        } else if !self.names.insert(name.into()) {
            self.add(path, format!("there is already a channel `{name}`: choose another name"));
        }
    }

    /// Adds a problem for each key of the table at `path` that is given although it applies only
    /// to something else, such as `"an analog channel"`. `keys` pairs a key with whether it is given.
    pub fn check_unused(&mut self, path: &str, keys: &[(&str, bool)], applies_to: &str) {
        for (key, _) in keys.iter().filter(|(_, given)| *given) {
            self.add(
                format!("{path}/{key}"),
                format!("`{key}` applies only to {applies_to}: remove it"),
            );
        }
    }

    /// Adds a problem if the `min` of the table at `path` lies above its `max`.
    pub fn check_range(&mut self, path: &str, min: Option<f64>, max: Option<f64>) {
        if min.zip(max).is_some_and(|(min, max)| min > max) {
            self.add(format!("{path}/min"), "`min` is above `max`: swap them");
        }
    }

    fn one(path: String, message: String) -> Self {
        Self { list: vec![ConfigError { path, message }], names: BTreeSet::new() }
    }

    pub(crate) fn or<T>(self, value: T) -> Result<T, Self> {
        if self.list.is_empty() { Ok(value) } else { Err(self) }
    }

    pub(crate) fn into_list(self) -> Vec<ConfigError> {
        self.list
    }

    pub(crate) fn into_error(self) -> Error {
        let describe = |ConfigError { path, message }| {
            if path.is_empty() { message } else { format!("{path}: {message}") }
        };
        Error::Invalid(self.list.into_iter().map(describe).collect::<Vec<_>>().join("; "))
    }
}

/// The schema, with its parts written in place so that a form can be drawn straight from it.
pub(crate) fn schema<T: JsonSchema>() -> Value {
    let settings =
        SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

fn default_document<P: Provider>() -> Value {
    let document = serde_json::to_value(P::Config::default()).ok().filter(Value::is_object);
    document.expect("`Config` must be a struct with named fields, or `config::Empty`")
}

/// The default configuration, as the host gets it.
pub(crate) fn defaults<P: Provider>() -> Value {
    let mut defaults = default_document::<P>();
    remove_nulls(&mut defaults);
    defaults
}

/// TOML has no null: an absent value is an absent key.
fn remove_nulls(value: &mut Value) {
    match value {
        Value::Object(table) => table.retain(|_, value| {
            remove_nulls(value);
            !value.is_null()
        }),
        Value::Array(items) => items.iter_mut().for_each(remove_nulls),
        _ => {}
    }
}

/// Parses a provider's configuration and has the provider validate it.
pub(crate) fn check<P: Provider>(text: &str) -> Result<P::Config, Problems> {
    let config = parse(text, default_document::<P>())?;
    let mut problems = Problems::default();
    P::validate(&config, &mut problems);
    problems.or(config)
}

/// Parses a JSON object whose missing keys come from `defaults`. No text, or `null`, is an empty one.
pub(crate) fn parse<T: DeserializeOwned + JsonSchema>(
    text: &str,
    defaults: Value,
) -> Result<T, Problems> {
    let document = read(text, defaults, &schema::<T>())?;
    serde_path_to_error::deserialize(document).map_err(|error| {
        let mut path = String::new();
        for segment in error.path() {
            match segment {
                Segment::Seq { index } => keys::descend(&mut path, &index.to_string()),
                Segment::Map { key } | Segment::Enum { variant: key } => {
                    keys::descend(&mut path, key)
                }
                Segment::Unknown => break,
            }
        }
        Problems::one(path, error.inner().to_string())
    })
}

fn read(text: &str, defaults: Value, schema: &Value) -> Result<Value, Problems> {
    let parsed = if text.trim().is_empty() { Ok(Value::Null) } else { serde_json::from_str(text) };
    let given = match parsed {
        Ok(Value::Null) => return Ok(defaults),
        Ok(Value::Object(given)) => given,
        Ok(_) => {
            return Err(Problems::one(String::new(), "expected a table of keys and values".into()));
        }
        Err(error) => return Err(Problems::one(String::new(), format!("not JSON: {error}"))),
    };
    let mut document = defaults;
    for (key, value) in given {
        document[key] = value;
    }
    let mut problems = Problems::default();
    keys::refuse_unknown(&document, schema, &mut problems);
    problems.or(document)
}
