//! `dinrail plugin inspect`

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use dinrail_host::plugin::{Plugin, Request};
use dinrail_host::printable;
use serde_json::Value;

use crate::loading;
use crate::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// A plugin's id, or a .wasm file
    plugin: String,
    /// Also look in this site file's plugin-dirs, and apply its [trust]
    #[arg(long, value_name = "SITE")]
    site: Option<PathBuf>,
    /// Print JSON, with the configuration's whole schema
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let plugin = super::find(&args.plugin, &loading::search_all(args.site.as_deref())?)?;
    let describe = || {
        let defaults = plugin.default_config()?;
        let requests = if plugin.validate(&defaults)?.is_empty() {
            plugin.requests(&defaults)?
        } else {
            Vec::new()
        };
        Ok::<_, dinrail_host::Fault>((plugin.config_schema()?, requests, defaults))
    };
    let (schema, requests, defaults) = describe().with_context(|| format!("{plugin:?} faulted"))?;
    if !args.json {
        return Ok(print(as_text(&plugin, &schema, &defaults, &requests)?.trim_end())?);
    }
    let mut json = super::as_json(&plugin);
    json["default_config"] = defaults;
    json["config_schema"] = schema;
    json["requests"] = serde_json::to_value(requests)?;
    Ok(print(json)?)
}

fn as_text(
    plugin: &Plugin,
    schema: &Value,
    defaults: &Value,
    requests: &[Request],
) -> Result<String> {
    let about = plugin.metadata();
    let mut text = format!("{} {}: {}\n{}\n\n", about.id, about.version, about.name, about.summary);
    let facts = [
        ("author", Some(about.author.clone())),
        ("website", about.website.clone()),
        ("platforms", Some(about.platforms.join(", "))),
        ("interface", Some(format!("dinrail:io@{}", plugin.interface()))),
        ("source", Some(plugin.source().to_string())),
        ("sha256", Some(plugin.sha256().into())),
        ("signed by", plugin.signer().map(String::from)),
    ];
    for (name, value) in facts.iter().filter_map(|(name, value)| Some((name, value.as_ref()?))) {
        writeln!(text, "{name:11}{value}")?;
    }

    writeln!(text, "\nConfiguration:")?;
    write_keys(&mut text, schema, schema, defaults, 1)?;
    writeln!(
        text,
        "\nWith the default configuration it asks for{}",
        if requests.is_empty() { " no grant." } else { ":" }
    )?;
    for Request { name, reason, grant, .. } in requests {
        writeln!(text, "  {name}: {reason}\n    {}", printable(&serde_json::to_string(grant)?))?;
    }
    Ok(text)
}

/// One line for each key, and below a table or a list of tables, its keys.
fn write_keys(
    text: &mut String,
    root: &Value,
    schema: &Value,
    defaults: &Value,
    depth: usize,
) -> Result<()> {
    const DEEPEST: usize = 3;
    const LONGEST: usize = 64 << 10;
    for (key, property) in schema["properties"].as_object().into_iter().flatten() {
        let default =
            defaults.get(key).or(property.get("default")).filter(|default| !default.is_null());
        let default = default.map(|default| format!(" = {default}")).unwrap_or_default();
        let meaning = property["description"]
            .as_str()
            .map(|text| format!("  # {}", text.replace('\n', " ")))
            .unwrap_or_default();
        writeln!(text, "{}{}", "  ".repeat(depth), printable(&format!("{key}{default}{meaning}")))?;
        if depth < DEEPEST && text.len() < LONGEST {
            let property = follow(root, property);
            write_keys(
                text,
                root,
                follow(root, property.get("items").unwrap_or(property)),
                &defaults[key],
                depth + 1,
            )?;
        }
    }
    Ok(())
}

fn follow<'a>(root: &'a Value, schema: &'a Value) -> &'a Value {
    schema["$ref"]
        .as_str()
        .and_then(|reference| root.pointer(reference.strip_prefix('#')?))
        .unwrap_or(schema)
}
