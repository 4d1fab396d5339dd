//! What `dinrail discover` finds, as far as one plugin could use it. A plugin itself can search nothing.

use std::time::Duration;

use dinrail_control::eva::{Table, loose};
use dinrail_host::plugin::Plugin;
use serde_json::{Value as Json, json};

use super::plugins;
use crate::api::uc::call::Call;
use crate::api::uc::outcome::{Outcome, Refusal, data, fields};

const USUAL_WAIT: Duration = Duration::from_secs(3);
/// The keys of the grants whose devices can be found on this machine.
const LOCAL: [&str; 7] = ["gpio", "i2c", "spi", "can", "sysfs", "socket", "modbus"];
/// Bundled plugins that ask for nothing until they are configured: the name and kind of their grant.
const UNCONFIGURED: [(&str, &str); 3] = [("gpio", "pins"), ("can", "bus"), ("modbus", "link")];

super::methods! {
    phi_discover("m x w") Master Slow,
}

/// A grant that a plugin asks for.
struct Wanted {
    name: String,
    kind: &'static str,
    /// The device, or several that would do, or null for any.
    address: Json,
}

fn phi_discover(call: &Call) -> Outcome {
    let (plugin, wait) = (plugins::module(call)?, call.seconds("w")?.unwrap_or(USUAL_WAIT));
    if call.get("x").is_some() {
        return Err(Refusal::not_implemented("a search cannot be limited to one interface"));
    }
    let on_network = plugin.metadata().id.starts_with("nexus-");
    let wanted = wanted(&plugin, if on_network { &["http"] } else { &LOCAL })?;
    if wanted.is_empty() {
        return Err(Refusal::not_implemented(
            "this plugin asks for no device that can be searched for",
        ));
    }
    let found = call.control().discover(&call.caller, on_network.then_some(wait))?;
    let row = |device: &Json| {
        let load = wanted.iter().find_map(|it| Some(json!({ &it.name: it.grant_for(device)? })))?;
        let mut row = fields(device["details"].clone());
        row.extend(fields(json!({
            "!load": { "grant": load }, "Kind": device["kind"], "Name": device["name"],
        })));
        Some(Json::from(row))
    };
    let columns = json!({ "!opt": "cols", "value": ["Kind", "Name"] });
    data(Json::from_iter([columns].into_iter().chain(found.iter().filter_map(row))))
}

fn wanted(plugin: &Plugin, kinds: &[&'static str]) -> Outcome<Vec<Wanted>> {
    if let Some((kind, name)) = UNCONFIGURED.iter().find(|(id, _)| *id == plugin.metadata().id) {
        return Ok(vec![Wanted { name: (*name).into(), kind, address: Json::Null }]);
    }
    let defaults = plugin.default_config()?;
    if !plugin.validate(&defaults)?.is_empty() {
        return Ok(Vec::new());
    }
    let wanted = plugin.requests(&defaults)?.into_iter().filter_map(|request| {
        let (kind, address) =
            kinds.iter().find_map(|kind| Some((*kind, request.grant.get(*kind)?)))?;
        Some(Wanted { address: address.clone(), name: request.name, kind })
    });
    Ok(wanted.collect())
}

impl Wanted {
    /// The keys that would give it `device`, if that fits.
    fn grant_for(&self, device: &Json) -> Option<Table> {
        let mut grant = fields(device["grant"].clone());
        if self.kind == "modbus" {
            let port = grant.remove("socket")?.as_str()?.replacen("serial:", "rtu:", 1);
            grant.insert("modbus".into(), port.into());
        }
        let address = grant.get(self.kind)?;
        // Any folder is a `sysfs` grant, so only one that is asked for by name fits.
        let any = self.address.is_null() && self.kind != "sysfs";
        (any || loose::list(&self.address).contains(address)).then_some(grant)
    }
}
