//! States and actions in EVA ICS 3's shapes, which its API, MQTT topics and web hooks share.

use dinrail_control::items::{Action, ActionStatus, ItemState, ItemValue};
use serde_json::{Map, Value as Json, json};

/// EVA keeps every value as text, and none as the empty one.
pub(crate) fn value(value: Option<&ItemValue>) -> String {
    match value {
        Some(ItemValue::Number(number)) => number.to_string(),
        Some(ItemValue::Text(text)) => text.clone(),
        None => String::new(),
    }
}

/// A state with nothing that names its item, as it stands in an MQTT topic.
pub(crate) fn bare_state(state: &ItemState) -> Map<String, Json> {
    let mut fields = Map::new();
    fields.insert("status".into(), state.status.into());
    fields.insert("value".into(), value(state.value.as_ref()).into());
    if let Some(unit) = &state.unit {
        fields.insert("nstatus".into(), unit.target_status.into());
        fields.insert("nvalue".into(), value(unit.target_value.as_ref()).into());
        fields.insert("action_enabled".into(), unit.actions_enabled.into());
    }
    fields
}

/// A state with its item's names.
#[cfg(any(feature = "uc-api", feature = "webhook"))]
pub(crate) fn state(state: &ItemState) -> Map<String, Json> {
    let mut fields = Map::new();
    fields.insert("oid".into(), json!(state.id));
    fields.insert("type".into(), json!(state.id.kind().to_string()));
    fields.insert("group".into(), state.id.group().into());
    fields.insert("id".into(), state.id.name().into());
    fields.insert("full_id".into(), state.id.path().into());
    fields.extend(bare_state(state));
    fields
}

/// An action, as far as it has come.
pub(crate) fn action(action: &Action) -> Json {
    let finished = action.status.is_final();
    let times = action.times.get(&ActionStatus::Created).zip(action.times.get(&action.status));
    json!({
        "uuid": action.id,
        "item_oid": action.item,
        "item_type": "unit",
        "item_group": action.item.group(),
        "item_id": action.item.name(),
        "status": action.status,
        "nstatus": action.target_status,
        "nvalue": action.target_value.as_ref().map(|target| value(Some(target))),
        "priority": action.priority,
        "time": action.times,
        "finished": finished,
        "finished_in": times.filter(|_| finished).map(|(created, ended)| ended - created),
        "exitcode": action.exit_code,
        "out": "",
        "err": action.reason.as_deref().unwrap_or_default(),
    })
}
