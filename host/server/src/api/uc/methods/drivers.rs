//! LPI modules, which are the items' logics, and drivers: a logic with defaults, on one provider.

use std::collections::BTreeMap;

use dinrail_control::eva::{self, Table};
use dinrail_control::items::{ItemKind, Logic};
use dinrail_control::{Error, put};
use dinrail_host::site::suggest;
use serde_json::{Value as Json, json};

use super::{management, providers};
use crate::api::uc::call::Call;
use crate::api::uc::outcome::{Outcome, Refusal, data, done, fields};

super::methods! {
    list_lpi_mods("") Master Quick,
    modinfo_lpi("m") Master Quick,
    modhelp_lpi("m c") Master Quick,
    list_drivers("full") Master Quick,
    get_driver("i") Master Quick,
    load_driver("i m p c save") Master Slow,
    set_driver_prop("i p v save") Master Slow,
    unload_driver("i") Master Slow,
    assign_driver("i d c save") Master Slow,
}

/// The logic `m`.
fn module(call: &Call) -> Outcome<Logic> {
    let name = call.need("m")?;
    let logic = Logic::ALL.iter().find(|(known, _)| *known == name).ok_or_else(|| {
        let fix = suggest(&name, Logic::ALL.iter().map(|(known, _)| *known));
        Error::NotFound(format!("there is no LPI module {name:?}; {fix}"))
    })?;
    Ok(logic.1)
}

/// What it does, and the ports that it takes with what each is for.
fn purpose(logic: Logic) -> (&'static str, &'static [(&'static str, &'static str)]) {
    match logic {
        Logic::Basic => ("A unit that sets all its ports alike", &[("port", "primary")]),
        Logic::Sensor => ("A sensor over one port", &[("port", "primary")]),
        Logic::Esensor => ("A sensor that combines several ports", &[("port", "primary")]),
        Logic::Multistep => {
            ("A motor that is positioned by time", &[("port", "power"), ("dport", "destination")])
        }
        _ if logic.kind() == ItemKind::Unit => ("A unit on a PHI's only output", &[]),
        _ => ("A sensor on a PHI's only input", &[]),
    }
}

fn describe(logic: Logic) -> Table {
    let (purpose, ports) = purpose(logic);
    let features = match logic.kind() {
        ItemKind::Unit if logic == Logic::Multistep => json!(["action", "port_set", "aao_set"]),
        ItemKind::Unit => {
            json!(["status", "action", "port_get", "port_set", "aao_get", "aao_set", "events"])
        }
        ItemKind::Sensor => json!(["value", "port_get", "aao_get", "events"]),
    };
    fields(json!({
        "mod": logic, "id": null, "oid": null, "lpi_id": null, "phi_id": null, "api": 1,
        "author": "dinrail", "license": env!("CARGO_PKG_LICENSE"), "version": env!("CARGO_PKG_VERSION"),
        "description": purpose, "logic": purpose, "help": purpose,
        "connections": Json::from_iter(ports.iter().copied()),
        "features": features,
    }))
}

fn list_lpi_mods(_: &Call) -> Outcome {
    let logics = BTreeMap::from_iter(Logic::ALL.iter().copied());
    data(Json::from_iter(logics.into_values().map(describe)))
}

fn modinfo_lpi(call: &Call) -> Outcome {
    data(describe(module(call)?))
}

fn modhelp_lpi(call: &Call) -> Outcome {
    let (logic, context) = (module(call)?, call.need("c")?);
    let of_items = match context.as_str() {
        "cfg" => false,
        "action" if logic.kind() == ItemKind::Sensor => return data(json!([])),
        "action" | "update" => true,
        _ => return Err(Refusal::invalid("c takes cfg, action or update")),
    };
    let ports = purpose(logic).1.iter().filter(|_| of_items);
    let ports = ports.map(|(name, role)| {
        json!({ "name": name, "type": "list:str", "help": format!("The {role} ports"), "required": true })
    });
    let options =
        eva::logic_keys(logic).into_iter().filter(|(name, ..)| !of_items || *name != "io_label");
    let options = options.map(|(name, kind, help)| {
        json!({ "name": name, "type": kind, "help": help, "required": of_items && name == "steps" })
    });
    data(Json::from_iter(ports.chain(options)))
}

/// Each one's logic and table, by its id. A provider's `default` needs no table.
fn all(call: &Call) -> BTreeMap<String, (Logic, Table)> {
    let providers = call.control().host().providers().into_iter();
    let defaults =
        providers.map(|it| (format!("{}.default", it.name), (Logic::Basic, Table::new())));
    let declared = call.control().drivers(&call.caller).into_iter();
    defaults.chain(declared.map(|driver| (driver.id, (driver.logic, driver.options)))).collect()
}

fn named(call: &Call, id: &str) -> Result<(Logic, Table), Error> {
    let mut all = all(call);
    all.remove(id).ok_or_else(|| {
        let fix = suggest(id, all.keys().map(String::as_str));
        Error::NotFound(format!("there is no driver named {id:?}; {fix}"))
    })
}

/// With the host's name, it is shown in full.
fn show(
    call: &Call,
    id: &str,
    (logic, table): &(Logic, Table),
    host: Option<&str>,
) -> Outcome<Table> {
    let (provider, name) = id.split_once('.').unwrap_or_default();
    let mut shown = describe(*logic);
    match host {
        None => shown.retain(|key, _| key == "mod" || key == "features"),
        Some(host) => shown.extend(fields(json!({
            "oid": format!("driver:uc/{host}/{id}"),
            "cfg": eva::configuration(table),
            "phi": providers::describe(call, host, &call.control().provider_plan(&call.caller, provider)?),
        }))),
    }
    shown.extend(fields(json!({ "id": id, "phi_id": provider, "lpi_id": name })));
    Ok(shown)
}

fn in_full(call: &Call, id: &str) -> Outcome {
    data(show(call, id, &named(call, id)?, Some(&call.host_name()?))?)
}

fn list_drivers(call: &Call) -> Outcome {
    let (host, all) = (call.flag("full")?.then(|| call.host_name()).transpose()?, all(call));
    data(
        all.iter()
            .map(|(id, it)| show(call, id, it, host.as_deref()))
            .collect::<Outcome<Json>>()?,
    )
}

fn get_driver(call: &Call) -> Outcome {
    in_full(call, &call.need("i")?)
}

fn load_driver(call: &Call) -> Outcome {
    let (provider, mut table) = (call.need("p")?, fields(json!({ "logic": module(call)? })));
    call.control().provider(&call.caller, &provider)?;
    table.extend(eva::options(&call.table("c")?)?);
    let id = format!("{provider}.{}", call.need("i")?);
    call.control().set(&call.caller, &["driver", &id], &table.into())?;
    in_full(call, &id)
}

/// Changes the table of the driver `i`, which must have one.
fn edit(
    call: &Call,
    what: &str,
    change: impl FnOnce(&str, Table) -> Result<Json, Error>,
) -> Outcome {
    let id = call.need("i")?;
    call.control().change(&call.caller, &format!("{what} driver.{id}"), |document| {
        let (_, table) = named(call, &id)?;
        if table.is_empty() {
            return Err(Error::Conflict(format!(
                "{id} comes with its PHI; load a driver of your own"
            )));
        }
        put(document, &["driver", &id], &change(&id, table)?)
    })?;
    done()
}

fn set_driver_prop(call: &Call) -> Outcome {
    let options = eva::options(&call.properties()?)?;
    edit(call, &format!("set {} in", json!(options)), |_, mut table| {
        table.extend(options);
        Ok(table.into())
    })
}

fn unload_driver(call: &Call) -> Outcome {
    edit(call, "remove", |id, _| {
        let items = call.control().item_definitions(&call.caller);
        match items.iter().find(|item| item.driver.as_deref() == Some(id)) {
            Some(user) => {
                Err(Error::Conflict(format!("{id} is in use by {}; unassign it", user.id)))
            }
            None => Ok(Json::Null),
        }
    })
}

fn assign_driver(call: &Call) -> Outcome {
    let (id, driver) = (call.item()?, call.text("d")?);
    driver.iter().try_for_each(|driver| named(call, driver).map(drop))?;
    let (exec, configuration) = (json!(driver.map(|it| format!("|{it}"))), json!(call.table("c")?));
    let sides = if id.kind() == ItemKind::Unit { &["update", "action"][..] } else { &["update"] };
    let props = sides.iter().flat_map(|side| {
        [
            (format!("{side}_exec"), exec.clone()),
            (format!("{side}_driver_config"), configuration.clone()),
        ]
    });
    management::set_props(call, &id, props.collect())
}
