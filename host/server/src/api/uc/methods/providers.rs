//! PHIs, which are providers. Their ports are channels.

use std::time::{Duration, Instant};

use dinrail_control::eva::Table;
use dinrail_control::{ChannelState, Error, put};
use dinrail_host::channel::Value;
use dinrail_host::{PlannedProvider, State};
use serde_json::{Value as Json, json};

use super::{plugins, provider_table};
use crate::api::uc::call::Call;
use crate::api::uc::outcome::{Code, Outcome, Refusal, data, done, fields};

/// A script uses a PHI as soon as it is loaded. EVA's client waits 5 s for all of that.
const START: Duration = Duration::from_secs(2);

super::methods! {
    list_phi("full") Master Quick,
    get_phi("i") Master Quick,
    load_phi("i m c save") Master Slow,
    set_phi_prop("i p v save") Master Slow,
    unload_phi("i") Master Slow,
    get_phi_ports("i") Master Quick,
    test_phi("i m c") Master Slow,
    exec_phi("i c a") Master Slow,
}

/// Replaces a provider's table by what `change` makes of it, and waits a moment for it to start.
pub(super) fn edit(
    call: &Call,
    name: &str,
    what: String,
    change: impl FnOnce(Table) -> Result<Json, Error>,
) -> Outcome<()> {
    let reloaded = call.control().change(&call.caller, &what, |document| {
        put(document, &["provider", name], &change(call.site_table("provider", name)?)?)
    })?;
    // Those in brackets are front ends, which failed to start before this change too.
    if let Some(failure) = reloaded.failures.iter().find(|failure| !failure.starts_with('[')) {
        return Err(Refusal::new(Code::Failed, format!("the change is saved, but: {failure}")));
    }
    let began = Instant::now();
    while state(call, name) == Some(State::Starting) && began.elapsed() < START {
        std::thread::sleep(Duration::from_millis(5));
    }
    Ok(())
}

pub(super) fn remove(call: &Call, name: &str) -> Outcome {
    let (control, caller) = (call.control(), &call.caller);
    edit(call, name, format!("remove provider.{name}"), |_| {
        control.provider(caller, name)?;
        let is_own = |it: &String| it.split('.').next() == Some(name);
        let driver = control.drivers(caller).into_iter().map(|it| it.id).find(is_own);
        let mut items = control.item_definitions(caller).into_iter().filter(|item| item.named);
        let item = items.find(|item| item.channels.iter().any(is_own)).map(|it| it.id.to_string());
        let site = control.host().site();
        let link = site.links.iter().find(|link| is_own(&link.from) || is_own(&link.to));
        match item.or(driver).or(link.map(|link| format!("the link to {}", link.to))) {
            Some(user) => {
                Err(Error::Conflict(format!("{name} is in use by {user}; remove that first")))
            }
            None => Ok(Json::Null),
        }
    })?;
    done()
}

fn state(call: &Call, name: &str) -> Option<State> {
    call.control().host().providers().iter().find(|it| it.name == name).map(|it| it.state)
}

pub(super) fn channels(call: &Call, provider: &str) -> Vec<ChannelState> {
    let (mut channels, prefix) = (call.control().channels(&call.caller), format!("{provider}."));
    channels.retain(|channel| channel.name.starts_with(&prefix));
    channels
}

/// `host` is the host's name.
pub(super) fn describe(call: &Call, host: &str, plan: &PlannedProvider) -> Table {
    let name = &plan.settings.name;
    let mut about = plugins::describe(&plan.plugin);
    about.extend(fields(json!({
        "id": name,
        "oid": format!("phi:uc/{host}/{name}"),
        "cfg": plan.settings.config,
        "state": state(call, name),
    })));
    about
}

fn plan(call: &Call) -> Outcome<PlannedProvider> {
    Ok(call.control().provider_plan(&call.caller, &call.need("i")?)?)
}

fn list_phi(call: &Call) -> Outcome {
    let (host, full, mut plans) =
        (call.host_name()?, call.flag("full")?, call.control().host().plans());
    plans.sort_by(|one, other| one.settings.name.cmp(&other.settings.name));
    let row = |plan: &PlannedProvider| match full {
        true => describe(call, &host, plan).into(),
        false => json!({ "id": plan.settings.name, "mod": plan.settings.plugin }),
    };
    data(Json::from_iter(plans.iter().map(row)))
}

fn get_phi(call: &Call) -> Outcome {
    data(describe(call, &call.host_name()?, &plan(call)?))
}

fn load_phi(call: &Call) -> Outcome {
    let (name, plugin, given) = (call.need("i")?, plugins::module(call)?, call.table("c")?);
    let id = &plugin.metadata().id;
    edit(call, &name, format!("load {id} as {name} with {}", json!(given)), |mut table| {
        // Loaded again, it has a new configuration, and keeps its grants, limits and safe values.
        if table.get("plugin").is_none_or(|plugin| plugin != id) {
            table = fields(json!({ "plugin": id }));
        }
        let table = provider_table::lay_over(call, &plugin, table, given, true)?;
        provider_table::check_granted(&plugin, &table).map(|()| table)
    })?;
    get_phi(call)
}

fn set_phi_prop(call: &Call) -> Outcome {
    let (name, given) = (call.need("i")?, call.properties()?);
    edit(call, &name, format!("set the properties of {name} to {}", json!(given)), |table| {
        let plugin = call.control().provider_plan(&call.caller, &name)?.plugin;
        provider_table::lay_over(call, &plugin, table, given, false)
    })?;
    done()
}

fn unload_phi(call: &Call) -> Outcome {
    remove(call, &call.need("i")?)
}

fn port(channel: &ChannelState) -> &str {
    channel.name.split_once('.').map_or("", |(_, name)| name)
}

fn get_phi_ports(call: &Call) -> Outcome {
    let row = |channel: &ChannelState| {
        let name = if channel.label.is_empty() { port(channel) } else { &channel.label };
        json!({ "port": port(channel), "name": name, "description": channel.kind.to_string() })
    };
    data(Json::from_iter(channels(call, &plan(call)?.settings.name).iter().map(row)))
}

fn test_phi(call: &Call) -> Outcome {
    // EVA's manual calls the PHI `m`, and its examples `i`.
    let name = call.text("m")?.map_or_else(|| call.need("i"), Ok)?;
    call.control().provider(&call.caller, &name)?;
    match call.need("c")?.as_str() {
        "help" => data(json!({ "self": "try the device", "get": "get each port's value" })),
        "get" => {
            let value = |channel: &ChannelState| match channel.value {
                _ if !channel.quality.is_usable() => Json::Null,
                Some(Value::Digital(on)) => u8::from(on).into(),
                other => json!(other),
            };
            data(Json::from_iter(channels(call, &name).iter().map(|it| (port(it), value(it)))))
        }
        "self" => match call.control().command(&call.caller, &name, "self-test", json!({})) {
            Ok(report) if report["ok"] == true => data(json!({ "output": "OK" })),
            Ok(report) => data(json!({ "output": "FAILED", "faults": report["faults"] })),
            Err(Error::Unavailable(why)) => data(json!({ "output": "FAILED", "reason": why })),
            Err(error) => Err(error.into()),
        },
        _ => Err(Refusal::not_implemented(
            "the tests are self and get; exec_phi runs other commands",
        )),
    }
}

fn exec_phi(call: &Call) -> Outcome {
    let (name, command) = (call.need("i")?, call.need("c")?);
    match call.control().command(&call.caller, &name, &command, call.table("a")?.into())? {
        answer @ Json::Object(_) => data(answer),
        output => data(json!({ "output": output })),
    }
}
