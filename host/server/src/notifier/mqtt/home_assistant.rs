//! Describes items to Home Assistant, which then reads and commands them in their ordinary topics.

use dinrail_control::ChannelState;
use dinrail_control::items::{Definition, ItemKind, Logic};
use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};

use super::hub::Hub;

const VALUE: &str = "{{ value_json.value }}";
const STATUS: &str = "{{ value_json.status }}";
/// A motor that is unsure of its position is `stale`, and must still take actions.
const UNIT_WORKS: &str = "{{ 'offline' if value_json.status < 0 else 'online' }}";
const SENSOR_WORKS: &str =
    "{{ 'offline' if value_json.quality in ['stale', 'fault'] else 'online' }}";
/// Home Assistant would take a number with no range to go from 1 to 100.
const UNBOUNDED: f64 = 1e9;

/// The topic and payload that describe an item, if the notifier is to. `channel` is its first.
pub(super) fn discovery(
    hub: &Hub,
    item: &Definition,
    channel: Option<&ChannelState>,
) -> Option<(String, String)> {
    let prefix = hub.settings.home_assistant.as_ref()?;
    let is_unit = item.id.kind() == ItemKind::Unit;
    let obeys = is_unit && hub.settings.control.has(&item.id);
    let (component, mut config) = entity(item, channel, obeys);

    let (state, presence) = (hub.topics.state(&item.id), hub.topics.presence());
    let id = identifier(&format!("{presence} {}", item.id));
    let is_labelled = !item.description.is_empty() && item.description != item.id.name();
    config["name"] = if is_labelled { &item.description } else { item.id.path() }.into();
    config["unique_id"] = format!("dinrail-{id}").into();
    config["availability_mode"] = "all".into();
    config["availability"] = json!([
        { "topic": presence, "value_template": "{{ value_json.state }}" },
        { "topic": state, "value_template": if is_unit { UNIT_WORKS } else { SENSOR_WORKS } },
    ]);
    config["state_topic"] = state.into();
    config["device"] = device(hub);
    if obeys {
        config["command_topic"] = hub.topics.control(&item.id).into();
    }
    if !item.unit.is_empty() && matches!(component, "sensor" | "number") {
        config["unit_of_measurement"] = item.unit.as_str().into();
    }
    Some((format!("{prefix}/{component}/dinrail/{id}/config"), config.to_string()))
}

/// The same for the host's debts. They hold while it is offline too, so this is always available.
pub(super) fn debts_discovery(hub: &Hub) -> Option<(String, String)> {
    let (prefix, state) = (hub.settings.home_assistant.as_ref()?, hub.topics.debts());
    let id = identifier(&state);
    let config = json!({
        "name": "Outputs may be on",
        "unique_id": format!("dinrail-{id}"),
        "device_class": "problem",
        "state_topic": state,
        "value_template": "{{ 'ON' if value else 'OFF' }}",
        "device": device(hub),
    });
    Some((format!("{prefix}/binary_sensor/dinrail/{id}/config"), config.to_string()))
}

fn device(hub: &Hub) -> Json {
    json!({
        "identifiers": [format!("dinrail-{}", identifier(&hub.topics.presence()))],
        "name": hub.context.host,
        "model": "dinrail",
        "sw_version": env!("CARGO_PKG_VERSION"),
    })
}

/// Its component, and the keys that depend on that.
fn entity(item: &Definition, channel: Option<&ChannelState>, obeys: bool) -> (&'static str, Json) {
    let on_off =
        |template| json!({ "value_template": template, "payload_on": "1", "payload_off": "0" });
    let plain = |template| ("sensor", json!({ "value_template": template }));
    let analog = channel.filter(|channel| !channel.kind.is_digital());
    let is_motor = item.logic == Some(Logic::Multistep);
    match (item.id.kind(), analog) {
        (ItemKind::Unit, _) if is_motor && obeys => {
            let end = item.options.get("steps").and_then(Json::as_array).map_or(1, Vec::len);
            ("number", json!({ "value_template": STATUS, "min": 0, "max": end, "step": 1 }))
        }
        (ItemKind::Unit, _) if is_motor => plain(STATUS),
        (ItemKind::Unit, Some(channel)) if obeys => ("number", set_point(item, channel)),
        (ItemKind::Unit, None) => {
            let component = if obeys { "switch" } else { "binary_sensor" };
            (component, on_off("{{ 1 if value_json.status > 0 else 0 }}"))
        }
        (_, Some(_)) => {
            ("sensor", json!({ "value_template": VALUE, "state_class": "measurement" }))
        }
        _ if channel.is_some() && item.logic != Some(Logic::Esensor) => {
            ("binary_sensor", on_off(VALUE))
        }
        _ => plain(VALUE),
    }
}

fn set_point(item: &Definition, channel: &ChannelState) -> Json {
    let option = |key| item.options.get(key).and_then(Json::as_f64);
    let scaled = |raw: f64| raw * option("scale").unwrap_or(1.0) + option("offset").unwrap_or(0.0);
    let [one, other] =
        [channel.min.unwrap_or(-UNBOUNDED), channel.max.unwrap_or(UNBOUNDED)].map(scaled);
    json!({
        "value_template": VALUE,
        "command_template": "1 {{ value }}",
        "min": one.min(other),
        "max": one.max(other),
        "step": 0.001,
        "mode": "box",
    })
}

/// Home Assistant allows fewer characters than ids have, and replacing them could make two alike.
fn identifier(name: &str) -> String {
    Sha256::digest(name)[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}
