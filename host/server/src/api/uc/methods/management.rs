//! Creating, copying, configuring and destroying items. Each call is one saved change.

use std::cmp::Ordering;

use dinrail_control::Error;
use dinrail_control::eva::{self, Table};
use dinrail_control::items::{Definition, Draft, ItemId, ItemKind, ItemState};
use serde_json::{Value as Json, json};

use super::states::{self, Filter};
use crate::api::uc::call::Call;
use crate::api::uc::outcome::{Outcome, Refusal, data, done, fields};

super::methods! {
    list("p g x") Master Quick,
    create("i g save") Master Slow,
    create_unit("i g save") Master Slow,
    create_sensor("i g save") Master Slow,
    create_mu("i g save") Master Quick,
    destroy("i g") Master Slow,
    get_config("i") Master Quick,
    list_props("i") Master Quick,
    save_config("i") Master Slow,
    set_prop("i p v save") Master Slow,
    clone("i n g save") Master Slow,
    clone_group("g n p r save") Master Slow,
}

fn edit(call: &Call, what: String, edit: impl FnOnce(&mut Draft) -> Result<(), Error>) -> Outcome {
    call.control().edit_items(&call.caller, &what, edit)?;
    done()
}

pub(super) fn set_props(call: &Call, id: &ItemId, props: Table) -> Outcome {
    let what = format!("set the properties of {id} to {}", Json::from(props.clone()));
    edit(call, what, |draft| draft.set_props(id, props))
}

fn names(state: &ItemState) -> Table {
    let mut names = crate::eva::state(state);
    names.retain(|key, _| ["oid", "type", "group", "id", "full_id"].contains(&key.as_str()));
    names
}

fn takes_actions(state: &ItemState) -> bool {
    state.unit.as_ref().is_some_and(|unit| unit.actions_enabled)
}

fn list(call: &Call) -> Outcome {
    let (wanted, definitions) = (call.names("x")?, states::definitions(call));
    let row = |state: &ItemState| {
        let definition = definitions.get(&state.id);
        if wanted.is_empty() {
            let mut row = names(state);
            row.insert("description".into(), definition.map_or("", |it| &it.description).into());
            return Ok(row);
        }
        let props = definition.map(|it| eva::props(it, takes_actions(state))).unwrap_or_default();
        let mut row = fields(json!({ "oid": state.id }));
        for name in &wanted {
            let lacks = || Error::NotFound(format!("{} has no property {name:?}", state.id));
            row.insert(name.clone(), props.get(name).ok_or_else(lacks)?.clone());
        }
        Ok(row)
    };
    let mut rows = Filter::of(call)?.states(call).iter().map(row).collect::<Outcome<Vec<_>>>()?;
    rows.sort_by(|one, other| {
        wanted
            .iter()
            .fold(Ordering::Equal, |order, name| order.then(compare(&one[name], &other[name])))
    });
    data(Json::from_iter(rows))
}

fn compare(one: &Json, other: &Json) -> Ordering {
    let number =
        |value: &Json| value.as_f64().or(value.as_bool().map(f64::from)).unwrap_or(f64::MIN);
    number(one).total_cmp(&number(other)).then(one.as_str().cmp(&other.as_str()))
}

fn create(call: &Call) -> Outcome {
    match call.need("i")?.split_once(':') {
        Some(("mu", _)) => create_mu(call),
        Some((kind, _)) => create_as(call, kind.parse()?),
        None => Err(Refusal::invalid("i takes an item's type too, as in unit:pumps/p1")),
    }
}

fn create_unit(call: &Call) -> Outcome {
    create_as(call, ItemKind::Unit)
}

fn create_sensor(call: &Call) -> Outcome {
    create_as(call, ItemKind::Sensor)
}

fn create_mu(_: &Call) -> Outcome {
    Err(Refusal::not_implemented(
        "there are no multi-updates: a provider reads all its ports at once, so assign each item its own",
    ))
}

fn create_as(call: &Call, kind: ItemKind) -> Outcome {
    let id = eva::item_id(kind, &call.need("i")?, call.text("g")?.as_deref())?;
    edit(call, format!("create {id}"), |draft| draft.create(&id))?;
    data(crate::eva::state(&call.control().item(&call.caller, &id)?))
}

fn destroy(call: &Call) -> Outcome {
    if call.get("i").is_some() {
        let id = call.item()?;
        return edit(call, format!("destroy {id}"), |draft| draft.remove(&id));
    }
    let group =
        call.text("g")?.ok_or_else(|| Refusal::invalid("name an item in i, or a group in g"))?;
    edit(call, format!("destroy the group {group}"), |draft| {
        members(draft, &group, "")?.iter().try_for_each(|id| draft.remove(id))
    })
}

fn members(draft: &Draft, group: &str, prefix: &str) -> Result<Vec<ItemId>, Error> {
    let mut members = draft.group(group);
    members.retain(|id| id.name().starts_with(prefix));
    let none =
        || Error::NotFound(format!("the site file has no such items in the group {group:?}"));
    (!members.is_empty()).then_some(members).ok_or_else(none)
}

fn look_up(call: &Call) -> Outcome<(ItemState, Definition)> {
    let (control, id) = (call.control(), call.item()?);
    Ok((control.item(&call.caller, &id)?, control.item_definition(&call.caller, &id)?))
}

fn get_config(call: &Call) -> Outcome {
    let (state, definition) = look_up(call)?;
    let mut config = names(&state);
    config.extend(eva::changed_props(&definition, takes_actions(&state)));
    data(config)
}

fn list_props(call: &Call) -> Outcome {
    let (state, definition) = look_up(call)?;
    data(eva::props(&definition, takes_actions(&state)))
}

fn save_config(call: &Call) -> Outcome {
    look_up(call).and_then(|_| super::general::save(call))
}

fn set_prop(call: &Call) -> Outcome {
    set_props(call, &call.item()?, call.properties()?)
}

fn clone(call: &Call) -> Outcome {
    let (from, name) = (call.item()?, call.need("n")?);
    let group = call.text("g")?.or_else(|| (!name.contains('/')).then(|| from.group().into()));
    let to = eva::item_id(from.kind(), &name, group.as_deref())?;
    edit(call, format!("copy {from} to {to}"), |draft| draft.copy(&from, &to))?;
    data(crate::eva::state(&call.control().item(&call.caller, &to)?))
}

fn clone_group(call: &Call) -> Outcome {
    let (group, new_group) = (call.need("g")?, call.need("n")?);
    let (prefix, new_prefix) = match (call.text("p")?, call.text("r")?) {
        (Some(prefix), Some(new_prefix)) => (prefix, new_prefix),
        (None, None) => Default::default(),
        _ => return Err(Refusal::invalid("give both prefixes, p and r, or neither")),
    };
    edit(
        call,
        format!("copy the items {group}/{prefix}… to {new_group}/{new_prefix}…"),
        |draft| {
            members(draft, &group, &prefix)?.iter().try_for_each(|from| {
                let name = from.name().replacen(&prefix, &new_prefix, 1);
                draft.copy(from, &eva::item_id(from.kind(), &name, Some(&new_group))?)
            })
        },
    )
}
