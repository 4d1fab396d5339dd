//! Values, channels and items as people type and read them.

use std::time::{Duration, UNIX_EPOCH};

use dinrail_control::ChannelState;
use dinrail_control::items::ItemState;
use dinrail_host::channel::Value;
use dinrail_host::printable;
use serde_json::Value as Json;

use crate::table;

pub fn parse(text: &str) -> Result<Value, &'static str> {
    match text.to_lowercase().as_str() {
        "on" | "true" => Ok(Value::Digital(true)),
        "off" | "false" => Ok(Value::Digital(false)),
        number => (number.parse().ok().filter(|number: &f64| number.is_finite()))
            .map(Value::Analog)
            .ok_or("write on, off, or a number such as 12.5"),
    }
}

/// A value of any type for a table's cell.
pub fn plain(value: &Json) -> String {
    match value {
        Json::Null => "-".into(),
        Json::Bool(on) => Value::Digital(*on).to_string(),
        Json::Number(number) => number.as_f64().unwrap_or_default().to_string(),
        Json::String(text) => printable(text),
        nested => printable(&nested.to_string()),
    }
}

/// Seconds since 1970 as UTC.
pub fn time(seconds: f64) -> String {
    // The formatter fails past the year 9999.
    let since = Duration::try_from_secs_f64(seconds.min(2e11)).unwrap_or_default();
    humantime::format_rfc3339_millis(UNIX_EPOCH + since).to_string()
}

/// " for 5s", or nothing.
pub fn lasting(span: Option<Duration>) -> String {
    span.map(|span| format!(" for {}", humantime::format_duration(span))).unwrap_or_default()
}

/// Such as "FORCED to on for 5s".
pub fn force(channel: &ChannelState) -> Option<String> {
    let force = channel.force.as_ref()?;
    let remaining = force.remaining_ms.map(|ms| Duration::from_secs(ms.div_ceil(1000)));
    Some(format!("FORCED to {}{}", force.value, lasting(remaining)))
}

pub fn channel_table(channels: &[ChannelState]) -> String {
    let row = |channel: &ChannelState| {
        let value = channel.value.map(|value| format!("{value} {}", channel.unit));
        let writer = channel.writer.as_ref().map(|writer| format!("written by {writer}"));
        let label = Some(channel.label.clone()).filter(|label| !label.is_empty());
        let not_safe = channel.not_safe.as_ref().map(|why| format!("NOT SAFE: {why}"));
        [
            channel.name.clone(),
            channel.kind.to_string(),
            value.map_or("-".into(), |value| value.trim_end().into()),
            channel.quality.to_string(),
            [not_safe, force(channel), label, writer]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
                .join("; "),
        ]
    };
    table::render(["CHANNEL", "TYPE", "VALUE", "QUALITY", "NOTES"], channels.iter().map(row))
}

pub fn item_table(items: &[ItemState]) -> String {
    let row = |item: &ItemState| {
        let note = match &item.unit {
            _ if item.maintenance => "in maintenance".into(),
            Some(unit) if unit.target_status != item.status => {
                format!("going to {}", unit.target_status)
            }
            Some(unit) if !unit.actions_enabled => "actions are disabled".into(),
            _ => String::new(),
        };
        let value = plain(&serde_json::json!(item.value));
        [item.id.to_string(), item.status.to_string(), value, item.quality.to_string(), note]
    };
    table::render(["ITEM", "STATUS", "VALUE", "QUALITY", "NOTES"], items.iter().map(row))
}
