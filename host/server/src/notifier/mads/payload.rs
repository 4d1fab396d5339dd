//! The JSON in a MADS message, plain or as a block of Snappy.

use std::collections::BTreeMap;

use dinrail_control::limits::{MADS_BYTES, from_json};
use jiff::ZonedDateTime;
use serde_json::{Map, Value as Json, json};

use super::Settings;

pub(super) const LARGEST: usize = MADS_BYTES;
/// A time code counts in frames, of which MADS has 25 a second.
const FRAME_MS: i64 = 40;

/// What `rpio_in` would send. A line with no level is left out, and named in `error`.
pub(super) fn encode(
    levels: &BTreeMap<u32, Option<bool>>,
    settings: &Settings,
    host: &str,
    now: &ZonedDateTime,
) -> Vec<u8> {
    let known = levels.iter().filter_map(|(offset, level)| Some((offset, u8::from((*level)?))));
    let pins: Map<_, _> = known.map(|(offset, level)| (offset.to_string(), level.into())).collect();
    let seconds =
        3600 * i64::from(now.hour()) + 60 * i64::from(now.minute()) + i64::from(now.second());
    let millis = 1000 * seconds + i64::from(now.millisecond());
    let mut message = json!({
        "hostname": host,
        "timecode": (millis - millis % FRAME_MS) as f64 / 1000.0,
        "timestamp": { "$date": now.strftime("%Y-%m-%dT%H:%M:%S%.3f%z").to_string() },
    });
    message[&settings.chip_path] = pins.into();
    if let Some(id) = &settings.agent_id {
        message["agent_id"] = id.as_str().into();
    }
    let unknown = levels.iter().filter(|(_, level)| level.is_none()).map(|(it, _)| it.to_string());
    if let Some(offsets) = unknown.reduce(|list, offset| format!("{list}, {offset}")) {
        message["error"] = format!("these lines cannot be read: {offsets}").into();
    }
    message.sort_all_objects();
    let text = message.to_string().into_bytes();
    let compress = || snap::raw::Encoder::new().compress_vec(&text).ok();
    settings.compress.then(compress).flatten().unwrap_or(text)
}

/// Nothing in a message says whether it is compressed, so both are tried.
pub(super) fn decode(payload: &[u8]) -> Option<Map<String, Json>> {
    from_json(payload).ok().or_else(|| {
        snap::raw::decompress_len(payload).ok().filter(|length| *length <= LARGEST)?;
        from_json(&snap::raw::Decoder::new().decompress_vec(payload).ok()?).ok()
    })
}
