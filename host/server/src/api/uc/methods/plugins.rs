//! PHI modules, which are plugins.

use base64::prelude::{BASE64_STANDARD, Engine};
use dinrail_control::Error;
use dinrail_control::eva::{Table, loose};
use dinrail_host::plugin::Plugin;
use dinrail_host::site::suggest;
use serde_json::{Value as Json, json};

use crate::api::uc::call::{Call, missing};
use crate::api::uc::outcome::{Outcome, Refusal, data, done, fields};

super::methods! {
    list_phi_mods("") Master Slow,
    modinfo_phi("m") Master Slow,
    modhelp_phi("m c") Master Slow,
    put_phi_mod("m c force signature") Master Slow,
    unlink_phi_mod("m") Master Slow,
}

/// The plugin `m`.
pub(super) fn module(call: &Call) -> Outcome<Plugin> {
    let (id, catalog) = (call.need("m")?, call.control().plugins()?);
    let plugin = catalog.get(&id).cloned().ok_or_else(|| {
        let fix = suggest(&id, catalog.plugins().map(|known| known.metadata().id.as_str()));
        Error::NotFound(format!("there is no PHI module {id:?}, which would be a plugin; {fix}"))
    });
    Ok(plugin?)
}

pub(super) fn describe(plugin: &Plugin) -> Table {
    let about = plugin.metadata();
    fields(json!({
        "mod": about.id,
        "id": null,
        "oid": null,
        "api": 1,
        "author": about.author,
        "description": about.summary,
        "equipment": [about.name],
        // Every provider reads and writes all its channels at once, and needs nothing of a logic.
        "features": ["port_get", "port_set", "aao_get", "aao_set"],
        "required": [],
        "mods_required": [],
        "help": about.website.as_ref().unwrap_or(&about.summary),
        "license": null,
        "lpi_default": "basic",
        "version": about.version,
    }))
}

/// A schema of one value, with a reference followed and "or null" taken off.
pub(super) fn resolve<'a>(schema: &'a Json, mut value: &'a Json) -> &'a Json {
    // A plugin's references may go round in a circle.
    for _ in 0..8 {
        let referred = value["$ref"].as_str().and_then(|it| schema.pointer(it.strip_prefix('#')?));
        let mut choices =
            ["anyOf", "oneOf", "allOf"].into_iter().filter_map(|it| value[it].as_array());
        let chosen = || choices.next()?.iter().find(|choice| choice["type"] != "null");
        match referred.or_else(chosen) {
            Some(inner) if value.get("type").is_none() => value = inner,
            _ => break,
        }
    }
    value
}

/// Its JSON type, or none.
pub(super) fn type_of<'a>(schema: &'a Json, value: &'a Json) -> &'a str {
    let types = &resolve(schema, value)["type"];
    let listed = || types.as_array()?.iter().filter_map(Json::as_str).find(|it| *it != "null");
    types.as_str().or_else(listed).unwrap_or_default()
}

fn list_phi_mods(call: &Call) -> Outcome {
    let catalog = call.control().plugins()?;
    let mut plugins: Vec<_> = catalog.plugins().collect();
    plugins.sort_by(|one, other| one.metadata().id.cmp(&other.metadata().id));
    data(Json::from_iter(plugins.into_iter().map(describe)))
}

fn modinfo_phi(call: &Call) -> Outcome {
    data(describe(&module(call)?))
}

fn modhelp_phi(call: &Call) -> Outcome {
    let plugin = module(call)?;
    match call.need("c")?.as_str() {
        "cfg" => {}
        // A provider takes no options with a read or a write.
        "get" | "set" => return data(json!([])),
        _ => return Err(Refusal::invalid("c takes cfg, get or set")),
    }
    let (schema, defaults) = (plugin.config_schema()?, plugin.default_config()?);
    let option = |(name, value): (&String, &Json)| {
        let kind = match type_of(&schema, value) {
            "boolean" => "bool",
            "integer" => "int",
            "number" => "float",
            "string" => "str",
            "array" => "list",
            "object" => "dict",
            _ => "any",
        };
        let help = [value, resolve(&schema, value)].map(|it| it["description"].as_str());
        let required =
            schema["required"].as_array().is_some_and(|all| all.iter().any(|it| it == name));
        json!({
            "name": name,
            "type": kind,
            "help": help[0].or(help[1]).unwrap_or_default(),
            "required": required && defaults.get(name).is_none(),
            "default": defaults[name],
        })
    };
    data(Json::from_iter(schema["properties"].as_object().into_iter().flatten().map(option)))
}

fn put_phi_mod(call: &Call) -> Outcome {
    let (control, id) = (call.control(), call.need("m")?);
    let encoded = call.get("c").and_then(Json::as_str).ok_or_else(|| missing("c"))?;
    let encoded: Vec<u8> = encoded.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let component = BASE64_STANDARD.decode(encoded).map_err(|_| {
        Refusal::invalid(
            "c takes a WebAssembly component in Base64; dinrail runs no Python modules",
        )
    })?;
    if !call.flag("force")? && control.plugins()?.get(&id).is_some() {
        return Err(
            Error::Exists(format!("there is a plugin {id}; set force to replace it")).into()
        );
    }
    let signature = call.read("signature", "text", loose::text)?;
    control.install_plugin(&call.caller, &component, signature.as_deref(), Some(&id))?;
    modinfo_phi(call)
}

fn unlink_phi_mod(call: &Call) -> Outcome {
    call.control().remove_plugin(&call.caller, &module(call)?.metadata().id)?;
    done()
}
