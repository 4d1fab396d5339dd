//! Values as EVA's clients write them: any number, switch, list or table may come as text.

use std::time::Duration;

use dinrail_host::site::reader::parse_integer;
use serde::de::IgnoredAny;
use serde_json::Value as Json;

use super::Table;
use crate::limits::{self, ENTRIES};
use crate::{Error, Result};

/// Holds the lists and tables that any text in `value` may stand for to the limits of real ones.
pub fn check_texts(value: &Json) -> Result<()> {
    let is_json = |text: &str| {
        text.starts_with(['{', '[']) && serde_json::from_str::<IgnoredAny>(text).is_ok()
    };
    match value {
        Json::Array(values) => values.iter().try_for_each(check_texts),
        Json::Object(table) => table.values().try_for_each(check_texts),
        Json::String(text) if is_json(text) => {
            let wrong = |why| Error::Invalid(format!("the JSON in a text is wrong: {why}"));
            check_texts(&limits::from_json(text.as_bytes()).map_err(wrong)?)
        }
        Json::String(text) => {
            limits::at_most(ENTRIES, text.split([',', '|']).count(), "entries in a list")
        }
        _ => Ok(()),
    }
}

/// Null and empty text both stand for nothing.
pub fn is_nothing(value: &Json) -> bool {
    value.is_null() || value == ""
}

/// Text, or a number as text.
pub fn text(value: &Json) -> Option<String> {
    match value {
        Json::String(text) => Some(text.clone()),
        Json::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// Also `1`, `yes`, `on` and `y`, and their opposites, in any case.
pub fn flag(value: &Json) -> Option<bool> {
    value.as_bool().or_else(|| match text(value)?.to_lowercase().as_str() {
        "1" | "true" | "yes" | "on" | "y" => Some(true),
        "0" | "false" | "no" | "off" | "n" => Some(false),
        _ => None,
    })
}

/// A finite number.
pub fn number(value: &Json) -> Option<f64> {
    text(value)?.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

/// A whole number that fits, which text may give in hex.
pub fn whole<T: TryFrom<i64>>(value: &Json) -> Option<T> {
    let decimal = number(value).filter(|number| number.fract() == 0.0).map(|number| number as i64);
    decimal.or_else(|| parse_integer(value.as_str()?).map(i64::from))?.try_into().ok()
}

/// A time in seconds, to the microsecond.
pub fn seconds(value: &Json) -> Option<Duration> {
    let seconds = number(value).filter(|seconds| *seconds >= 0.0)?;
    Some(Duration::from_micros((seconds * 1e6).round() as u64))
}

/// A time in seconds, as the site file writes it.
pub fn duration(value: &Json) -> Option<Json> {
    seconds(value).map(|time| humantime::format_duration(time).to_string().into())
}

/// A list, text with commas between its parts, or a lone value.
pub fn list(value: &Json) -> Vec<Json> {
    match value {
        Json::Array(values) => values.clone(),
        Json::String(text) => text.split(',').map(|part| part.trim().into()).collect(),
        lone => vec![lone.clone()],
    }
}

/// A table, its JSON as text, or `port=1|2,steps=3`, where numbers become numbers and `|` makes a list.
pub fn table(value: &Json) -> Option<Table> {
    table_of(value, |text| match text.contains('|') {
        true => text.split('|').map(scalar).collect(),
        false => scalar(text),
    })
}

/// The same, but the values of `A=1,B=2` stay text.
pub fn variables(value: &Json) -> Option<Table> {
    table_of(value, |text| text.into())
}

/// Text as the number that it holds, or else as it is.
pub(super) fn scalar(text: &str) -> Json {
    text.trim().parse().map_or_else(|_| text.trim().into(), Json::Number)
}

fn table_of(value: &Json, read: impl Fn(&str) -> Json) -> Option<Table> {
    let entry =
        |pair: &str| pair.split_once('=').map(|(key, text)| (key.trim().into(), read(text)));
    match value {
        Json::Object(table) => Some(table.clone()),
        _ if is_nothing(value) => Some(Table::new()),
        Json::String(text) if text.starts_with('{') => limits::from_json(text.as_bytes()).ok(),
        Json::String(text) => text.split(',').map(entry).collect(),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn text_stands_for_any_value() {
        let read = table(&json!("port=1|i:2, steps=0.5,name=a=b"));
        assert_eq!(json!(read), json!({ "port": [1, "i:2"], "steps": 0.5, "name": "a=b" }));
        assert_eq!(json!(variables(&json!("N=07"))), json!({ "N": "07" }));
        assert_eq!(table(&json!("port")), None);
        let switches = [json!("Yes"), json!("OFF"), json!(1), json!("2")];
        assert_eq!(switches.map(|it| flag(&it)), [Some(true), Some(false), Some(true), None]);
        let numbers = [json!("0x10"), json!(3.0), json!("3.5"), json!(256), json!(1e300)];
        assert_eq!(numbers.map(|it| whole::<u8>(&it)), [Some(16), Some(3), None, None, None]);
        assert_eq!([duration(&json!("0.3")), duration(&json!(-1))], [Some(json!("300ms")), None]);
    }
}
