//! A PHI's configuration as a provider's table in the site file.
//!
//! A plugin gets a grant only if the caller names it, or names the port or bus that it leads to.

use std::collections::BTreeMap;

use dinrail_control::Error;
use dinrail_control::eva::{Table, loose};
use dinrail_control::limits::from_json;
use dinrail_host::plugin::{Plugin, Request};
use dinrail_host::printable;
use serde_json::{Value as Json, json};

use super::owfs::Bus;
use super::{modbus, plugins};
use crate::api::uc::call::Call;
use crate::api::uc::outcome::fields;

/// Keys of a provider's own table, for which a bare number is seconds.
const TIMES: [&str; 5] = ["period", "budget", "timeout", "stale-after", "restart-delay"];
const SETTINGS: [&str; 4] = ["memory", "on-fault", "quarantine-after", "sha256"];
const REACH: [&str; 4] = ["port", "unit", "bus", "grant"];

/// `table` with `given` laid over it. A name that the plugin knows is always the plugin's.
/// With `afresh`, nothing of the plugin's earlier configuration stays.
pub(super) fn lay_over(
    call: &Call,
    plugin: &Plugin,
    mut table: Table,
    given: Table,
    afresh: bool,
) -> Result<Json, Error> {
    let (schema, before) = (plugin.config_schema()?, Json::from(table.clone()));
    let (mut config, mut reach) =
        (fields(table.remove("config").unwrap_or_default()), Table::new());
    if afresh {
        config.clear();
    }
    for (name, value) in given {
        let value = if loose::is_nothing(&value) { Json::Null } else { value };
        let hyphenated = name.replace('_', "-");
        let known =
            [&name, &hyphenated].into_iter().find(|it| schema["properties"].get(it).is_some());
        let time = || loose::duration(&value).unwrap_or(value.clone());
        match (known, hyphenated.as_str()) {
            (Some(key), _) => {
                let kind = plugins::type_of(&schema, &schema["properties"][key]);
                config.insert(key.clone(), typed(kind, &value).unwrap_or(value))
            }
            (_, "update") => table.insert("period".into(), time()),
            (_, "safe") => table.insert(name, typed("object", &value).unwrap_or(value)),
            (_, key) if TIMES.contains(&key) => table.insert(key.into(), time()),
            (_, key) if SETTINGS.contains(&key) => table.insert(key.into(), value),
            (_, key) if REACH.contains(&key) => reach.insert(name, value),
            _ => config.insert(name, value),
        };
    }
    config.retain(|_, value| !value.is_null());
    reach.retain(|_, value| !value.is_null());
    let config = Json::from(config);
    if !reach.is_empty() {
        let mut grants = fields(table.remove("grant").unwrap_or_default());
        grants.extend(grants_for(call, plugin, &config, &reach, &before)?);
        table.insert("grant".into(), grants.into());
    }
    table.extend((config != json!({})).then(|| ("config".into(), config)));
    Ok(table.into())
}

/// Refuses a provider's table unless it has, or declines, each grant that its plugin asks for.
pub(super) fn check_granted(plugin: &Plugin, table: &Json) -> Result<(), Error> {
    let requests = requests(plugin, table.get("config").unwrap_or(&json!({})))?.unwrap_or_default();
    match requests.into_iter().find(|request| table["grant"].get(&request.name).is_none()) {
        Some(Request { name, reason, grant, .. }) => Err(Error::Invalid(printable(&format!(
            "the plugin asks for the grant {name} ({reason}): {}; approve it in c, by port, bus or grant",
            json!(grant)
        )))),
        None => Ok(()),
    }
}

/// None if it refuses `config`, which the check of the site will explain.
fn requests(plugin: &Plugin, config: &Json) -> Result<Option<Vec<Request>>, Error> {
    let complete = plugin.complete_config(config)?;
    Ok(plugin.validate(&complete)?.is_empty().then(|| plugin.requests(&complete)).transpose()?)
}

/// A value that came as text, as the JSON type that the plugin wants.
fn typed(kind: &str, value: &Json) -> Option<Json> {
    match kind {
        _ if value.is_null() => None,
        "boolean" => loose::flag(value).map(Json::from),
        "integer" => loose::whole::<i64>(value).map(Json::from),
        "number" => loose::number(value).map(Json::from),
        "string" => loose::text(value).map(Json::from),
        "object" => loose::table(value).map(Json::from),
        "array" => match value.as_str().filter(|text| text.starts_with('[')) {
            Some(text) => from_json(text.as_bytes()).ok(),
            None => Some(loose::list(value).into()),
        },
        _ => None,
    }
}

/// Each is what the plugin asks for under `config`, with what the caller says laid over it.
/// `before` is the provider's table as it was.
fn grants_for(
    call: &Call,
    plugin: &Plugin,
    config: &Json,
    reach: &Table,
    before: &Json,
) -> Result<Table, Error> {
    let invalid = |why: &str| Error::Invalid(why.into());
    let earlier = match before.get("grant") {
        Some(_) => {
            requests(plugin, before.get("config").unwrap_or(&json!({})))?.unwrap_or_default()
        }
        None => Vec::new(),
    };
    let Some(requests) = requests(plugin, config)? else { return Ok(Table::new()) };
    let mut approved: BTreeMap<String, Table> = BTreeMap::new();
    let mut approve =
        |name: &str, keys: Table| approved.entry(name.to_owned()).or_default().extend(keys);
    let of_kind = |kind: &str| {
        let request = requests.iter().find(|request| request.grant.contains_key(kind));
        request.map(|request| request.name.as_str()).ok_or_else(|| {
            Error::Invalid(format!("with this configuration, the plugin asks for no {kind} grant"))
        })
    };

    let name = |key| reach.get(key).map(|it| loose::text(it).unwrap_or_default());
    if let Some(port) = name("port").map(|name| modbus::port_named(call, &name)).transpose()? {
        let timeout = humantime::format_duration(port.reply_timeout).to_string();
        let mut keys =
            fields(json!({ "modbus": port.target.to_string(), "reply-timeout": timeout }));
        keys.extend(reach.get("unit").map(|unit| ("unit".into(), unit.clone())));
        approve(of_kind("modbus")?, keys);
    } else if reach.contains_key("unit") {
        return Err(invalid("give unit together with its port"));
    }
    if let Some(bus) = name("bus").map(|name| Bus::named(call, &name)).transpose()? {
        approve(of_kind("socket")?, fields(json!({ "socket": bus.socket })));
    }
    let wrong = || invalid("grant takes a table with a table, or false, for each grant");
    let mut named =
        reach.get("grant").map_or(Some(Table::new()), loose::table).ok_or_else(wrong)?;
    for (name, keys) in named.iter().filter(|(_, keys)| **keys != false) {
        approve(name, keys.as_object().cloned().ok_or_else(wrong)?);
    }
    let mut grants = Table::new();
    for (name, keys) in approved {
        let mut own = fields(before["grant"][name.as_str()].clone());
        own.retain(|key, _| !keys.contains_key(key));
        let mut grant = renewed(&name, own, &asked(&earlier, &name), asked(&requests, &name))?;
        grant.extend(keys);
        grants.insert(name, grant.into());
    }
    named.retain(|_, keys| *keys == false);
    grants.extend(named.into_iter().map(|(declined, _)| (declined, Json::Null)));
    Ok(grants)
}

fn asked(requests: &[Request], name: &str) -> Table {
    requests.iter().find(|it| it.name == name).map(|it| it.grant.clone()).unwrap_or_default()
}

/// `request`, with what the site has said of this grant, `own`, kept: the plugin may ask for other
/// lists of addresses, but must not choose the device, the unit or the safe values anew.
fn renewed(name: &str, own: Table, earlier: &Table, mut request: Table) -> Result<Table, Error> {
    for (key, value) in own {
        let (was, is) = (earlier.get(&key), request.get(&key));
        let stays = match key.as_str() {
            "safe" if was == Some(&value) || is == Some(&value) => false,
            "safe" if was == is => true,
            "safe" => {
                return Err(Error::Invalid(printable(&format!(
                    "the grant {name} has safe values of its own; give all the new ones as its safe, in grant"
                ))));
            }
            _ => !value.is_array() || is.is_some_and(Json::is_null),
        };
        if stays {
            request.insert(key, value);
        }
    }
    Ok(request)
}
