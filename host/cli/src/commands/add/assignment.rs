//! `KEY=VALUE` as an operator types it.

use std::str::FromStr;

use serde_json::{Map, Value as Json};
use toml_edit::{Key, Value};

#[derive(Clone)]
pub struct Assignment {
    /// The parts of a dotted key. There is at least one.
    pub path: Vec<String>,
    pub value: Json,
}

impl FromStr for Assignment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE")?;
        let path = Key::parse(key).map_err(|_| format!("{key:?} is not a key"))?;
        Ok(Self { path: path.iter().map(|key| key.get().into()).collect(), value: parse(value)? })
    }
}

impl Assignment {
    pub fn apply(&self, table: &mut Map<String, Json>) {
        set(table, &self.path, &self.value);
    }
}

fn set(table: &mut Map<String, Json>, path: &[String], value: &Json) {
    let Some((key, rest)) = path.split_first() else { return };
    let slot = table.entry(key).or_insert(Json::Null);
    if rest.is_empty() {
        *slot = value.clone();
        return;
    }
    let mut inner = slot.as_object().cloned().unwrap_or_default();
    set(&mut inner, rest, value);
    *slot = inner.into();
}

/// TOML if it is that, and otherwise text, so that an address needs no quotes.
pub fn parse(text: &str) -> Result<Json, String> {
    let text = text.trim();
    match text.parse() {
        Ok(value) => Ok(to_json(&value)),
        Err(error) if text.starts_with(['[', '{', '"', '\'']) => {
            Err(format!("this is not a TOML value: {}", error.message()))
        }
        Err(_) => Ok(text.into()),
    }
}

fn to_json(value: &Value) -> Json {
    match value {
        Value::String(text) => text.value().as_str().into(),
        Value::Integer(number) => (*number.value()).into(),
        Value::Float(number) if number.value().is_finite() => (*number.value()).into(),
        Value::Boolean(boolean) => (*boolean.value()).into(),
        Value::Array(values) => values.iter().map(to_json).collect(),
        Value::InlineTable(table) => {
            table.iter().map(|(key, value)| (key, to_json(value))).collect()
        }
        // JSON has neither dates nor `inf`.
        Value::Float(_) | Value::Datetime(_) => value.to_string().trim().into(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn values_are_toml_or_else_text_and_dotted_keys_nest() {
        let mut table = Map::new();
        for text in ["at=tcp:plc:502", "a.b=0x10", "a.\"c.d\"=[{ on = true }]", "n='1'", "x=inf"] {
            text.parse::<Assignment>().unwrap().apply(&mut table);
        }
        let nested = json!({ "b": 16, "c.d": [{ "on": true }] });
        assert_eq!(json!(table), json!({ "at": "tcp:plc:502", "a": nested, "n": "1", "x": "inf" }));
        for wrong in ["at", "=1", "list=[1,"] {
            assert!(wrong.parse::<Assignment>().is_err(), "{wrong}");
        }
    }
}
