//! Turns a grant or a configuration back into the site file's notation.

use serde_json::{Map, Value as Json};
use toml_edit::{InlineTable, Table, Value};

/// `members` as a TOML table, one key to a line. TOML has no `null`, so those are left out.
pub fn to_toml(members: &Map<String, Json>) -> Table {
    inline(members).into_table()
}

fn inline(members: &Map<String, Json>) -> InlineTable {
    members.iter().filter_map(|(key, json)| Some((key, to_toml_value(json)?))).collect()
}

/// `json` as a TOML value on one line; `None` for `null`.
pub fn to_toml_value(json: &Json) -> Option<Value> {
    Some(match json {
        Json::Null => return None,
        Json::Bool(boolean) => (*boolean).into(),
        Json::Number(number) => {
            number.as_i64().map(Value::from).or(number.as_f64().map(Value::from))?
        }
        Json::String(text) => text.into(),
        Json::Array(values) => values.iter().filter_map(to_toml_value).collect(),
        Json::Object(members) => inline(members).into(),
    })
}
