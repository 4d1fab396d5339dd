//! Reading and updating items' states.

use std::collections::{BTreeSet, HashMap};

use dinrail_control::eva::{Table, loose};
use dinrail_control::items::{Definition, ItemId, ItemKind, ItemState, ItemValue};
use dinrail_control::{Error, Pattern};
use serde_json::{Value as Json, json};

use crate::api::uc::call::{Call, missing};
use crate::api::uc::outcome::{Outcome, Refusal, data, done, fields};
use crate::eva;

super::methods! {
    groups("p") Read Quick,
    state("p i g full") Read Quick,
    update("i s v") Write Quick,
    start_item_maintenance("i") Master Quick,
    stop_item_maintenance("i") Master Quick,
}

/// The items of a type and a pattern of groups.
pub(super) struct Filter {
    /// As EVA names it, so it may be a type that dinrail does not have.
    kind: Option<String>,
    groups: Option<Pattern>,
}

impl Filter {
    /// The type `p` and the groups `g`, which may have the type before them.
    pub(super) fn of(call: &Call) -> Outcome<Self> {
        let groups = call.text("g")?;
        let (prefix, groups) = match groups.as_deref().map(|it| (it, it.split_once(':'))) {
            Some((_, Some((kind, groups)))) => (Some(kind.to_owned()), Some(groups)),
            other => (None, other.map(|(groups, _)| groups)),
        };
        Ok(Self { kind: call.text("p")?.or(prefix), groups: groups.map(str::parse).transpose()? })
    }

    pub(super) fn picks(&self, id: &ItemId) -> bool {
        self.kind.as_deref().is_none_or(|kind| kind_named(kind) == Some(id.kind()))
            && self.groups.as_ref().is_none_or(|groups| groups.matches(id))
    }

    /// The states of those that the caller may see, by their ids.
    pub(super) fn states(&self, call: &Call) -> Vec<ItemState> {
        let mut states = call.control().items(&call.caller);
        states.retain(|state| self.picks(&state.id));
        states.sort_by(|one, other| one.id.cmp(&other.id));
        states
    }
}

fn kind_named(name: &str) -> Option<ItemKind> {
    match name {
        "U" | "unit" => Some(ItemKind::Unit),
        "S" | "sensor" => Some(ItemKind::Sensor),
        _ => None,
    }
}

pub(super) fn definitions(call: &Call) -> HashMap<ItemId, Definition> {
    let definitions = call.control().item_definitions(&call.caller).into_iter();
    definitions.map(|definition| (definition.id.clone(), definition)).collect()
}

/// The value `v`. Empty text is one: it removes the value.
pub(super) fn value(call: &Call) -> Outcome<Option<ItemValue>> {
    Ok(match call.params.get("v") {
        None | Some(Json::Null) => None,
        Some(Json::String(text)) => Some(ItemValue::Text(text.clone())),
        Some(Json::Bool(on)) => Some(ItemValue::Number(f64::from(*on))),
        Some(_) => call.read("v", "text or a number", loose::number)?.map(ItemValue::Number),
    })
}

fn groups(call: &Call) -> Outcome {
    call.need("p")?;
    let states = Filter::of(call)?.states(call);
    data(Json::from_iter(BTreeSet::from_iter(states.iter().map(|state| state.id.group()))))
}

fn state(call: &Call) -> Outcome {
    let (control, full) = (call.control(), call.flag("full")?);
    if call.get("i").is_some() {
        let id = call.item()?;
        let definition = full.then(|| control.item_definition(&call.caller, &id)).transpose()?;
        return data(show(&control.item(&call.caller, &id)?, definition.as_ref()));
    }
    let filter = Filter::of(call)?;
    if kind_named(filter.kind.as_deref().ok_or_else(|| missing("p"))?).is_none() {
        return Err(Error::NotFound("there are only the types unit and sensor".into()).into());
    }
    let definitions = if full { definitions(call) } else { HashMap::new() };
    data(Json::from_iter(filter.states(call).iter().map(|it| show(it, definitions.get(&it.id)))))
}

/// With its definition, it is the full state.
fn show(state: &ItemState, definition: Option<&Definition>) -> Table {
    let mut shown = eva::state(state);
    if let Some(definition) = definition {
        shown.extend(fields(json!({
            "description": definition.description,
            "location": definition.location,
            "maintenance": state.maintenance,
            "quality": state.quality,
            "config_changed": false,
        })));
        let labels = definition.status_labels.iter();
        let labels = labels.map(|(status, label)| json!({ "status": status, "label": label }));
        shown.extend(state.unit.as_ref().map(|_| ("status_labels".into(), labels.collect())));
    }
    shown
}

fn update(call: &Call) -> Outcome {
    let (id, status) = (call.item()?, call.whole("s")?);
    let updated = call.control().update_item(&call.caller, &id, status, value(call)?);
    updated.map_err(Refusal::failed_if_busy).and_then(|()| done())
}

fn start_item_maintenance(call: &Call) -> Outcome {
    maintain(call, true)
}

fn stop_item_maintenance(call: &Call) -> Outcome {
    maintain(call, false)
}

fn maintain(call: &Call, on: bool) -> Outcome {
    let switched = call.control().set_maintenance(&call.caller, &call.item()?, on);
    switched.map_err(Refusal::failed_if_busy).and_then(|()| done())
}
