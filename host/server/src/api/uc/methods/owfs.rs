//! OWFS buses. Each is a `one-wire` provider whose grant `link` leads to an owserver.

use dinrail_control::Error;
use dinrail_host::site::suggest;
use dinrail_host::{PlannedProvider, parse_duration};
use serde_json::{Value as Json, json};

use super::providers;
use crate::api::uc::call::Call;
use crate::api::uc::outcome::{Outcome, Refusal, data, done, fields};

const PLUGIN: &str = "one-wire";
const GRANT: &str = "link";

super::methods! {
    create_owfs_bus("i n l t r d save") Master Slow,
    destroy_owfs_bus("i") Master Slow,
    get_owfs_bus("i") Master Quick,
    list_owfs_buses("") Master Quick,
    test_owfs_bus("i") Master Slow,
    scan_owfs_bus("i p a n has_all full") Master Slow,
}

pub(super) struct Bus {
    name: String,
    /// As its grant has it.
    pub(super) socket: String,
    config: Json,
}

impl Bus {
    fn all(call: &Call) -> Vec<Self> {
        let bus = |plan: &PlannedProvider| {
            let grant = plan.settings.grants.iter().find(|grant| grant.origin.name == GRANT)?;
            let socket = json!(grant.scope)["socket"].as_str()?.into();
            let (name, config) = (plan.settings.name.clone(), plan.config()?.clone());
            (plan.settings.plugin == PLUGIN).then_some(Self { name, socket, config })
        };
        let mut buses: Vec<_> = call.control().host().plans().iter().filter_map(bus).collect();
        buses.sort_by(|one, other| one.name.cmp(&other.name));
        buses
    }

    pub(super) fn named(call: &Call, name: &str) -> Result<Self, Error> {
        let mut buses = Self::all(call);
        let index = buses.iter().position(|bus| bus.name == name).ok_or_else(|| {
            let fix = suggest(name, buses.iter().map(|bus| bus.name.as_str()));
            Error::NotFound(format!("there is no OWFS bus named {name:?}; {fix}"))
        })?;
        Ok(buses.swap_remove(index))
    }

    fn show(&self) -> Json {
        let seconds = |key: &str| Some(parse_duration(self.config[key].as_str()?)?.as_secs_f64());
        json!({
            "id": self.name,
            "location": self.socket.strip_prefix("tcp:").unwrap_or(&self.socket),
            "lock": true,
            "timeout": seconds("reply-timeout"),
            "retries": self.config["attempts"].as_u64().map(|attempts| attempts.saturating_sub(1)),
            "delay": seconds("refresh"),
        })
    }
}

fn create_owfs_bus(call: &Call) -> Outcome {
    // A provider makes one request at a time, whatever `l` says.
    let (name, location, _) = (call.need("i")?, call.need("n")?, call.flag("l")?);
    if location.starts_with('-') || location.contains(['/', '=']) {
        return Err(Refusal::not_implemented(
            "dinrail does not drive a local 1-Wire master; run owserver on it, and give its HOST:PORT",
        ));
    }
    let timing = fields(json!({
        "reply-timeout": call.duration("t")?,
        "attempts": call.whole::<u8>("r")?.map(|retries| u32::from(retries) + 1),
        "refresh": call.duration("d")?,
    }));
    providers::edit(call, &name, format!("put the OWFS bus {name} at {location}"), |table| {
        let mut provider = match table.is_empty() {
            true => json!({
                "plugin": PLUGIN, "period": "250ms", "budget": "250ms", "timeout": "30s",
                "config": { "owfs": [] }, "grant": { GRANT: { "socket": null, "safe": "hold" } },
            }),
            false => Bus::named(call, &name).map(|_| table.into()).map_err(|_| {
                Error::Exists(format!("the provider {name} is not an OWFS bus; use another name"))
            })?,
        };
        provider["grant"][GRANT]["socket"] = format!("tcp:{location}").into();
        timing.into_iter().for_each(|(key, value)| provider["config"][key] = value);
        Ok(provider)
    })?;
    done()
}

fn destroy_owfs_bus(call: &Call) -> Outcome {
    let bus = Bus::named(call, &call.need("i")?)?;
    if !providers::channels(call, &bus.name).is_empty() {
        let why =
            format!("{} has channels of its own; use unload_phi to remove them too", bus.name);
        return Err(Error::Conflict(why).into());
    }
    providers::remove(call, &bus.name)
}

fn get_owfs_bus(call: &Call) -> Outcome {
    data(Bus::named(call, &call.need("i")?)?.show())
}

fn list_owfs_buses(call: &Call) -> Outcome {
    data(Json::from_iter(Bus::all(call).iter().map(Bus::show)))
}

fn test_owfs_bus(call: &Call) -> Outcome {
    // A fault of one device is not the bus's. A server that does not answer is an error.
    call.control().command(
        &call.caller,
        &Bus::named(call, &call.need("i")?)?.name,
        "self-test",
        json!({}),
    )?;
    done()
}

fn scan_owfs_bus(call: &Call) -> Outcome {
    let (attributes, full) = (call.texts("a")?, call.flag("full")?);
    let mut filter = fields(json!({
        "full": full && !attributes.is_empty(),
        "types": call.texts("p")?,
        "attributes": attributes,
        "has-all": call.flag("has_all")?,
    }));
    filter.extend(call.text("n")?.map(|path| ("path".into(), path.into())));
    let bus = Bus::named(call, &call.need("i")?)?;
    let found = call.control().command(&call.caller, &bus.name, "scan", filter.into())?;
    let show = |device: &Json| {
        let mut shown = fields(device["values"].clone());
        shown.extend(["path", "type"].map(|key| (key.into(), device[key].clone())));
        shown.extend(full.then(|| ("attrs".into(), device["attributes"].clone())));
        shown
    };
    let mut devices: Vec<_> = found.as_array().into_iter().flatten().map(show).collect();
    devices.sort_by_key(|device| ["type", "path"].map(|key| device[key].to_string()));
    data(Json::from_iter(devices))
}
