//! `dinrail export`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use dinrail_host::site::{SafeValue, suggest, to_toml_value};
use dinrail_host::{Site, printable};
use serde_json::{Map, Value, json};

use super::add::VERBATIM_KEYS;
use crate::exit::wrong_call;
use crate::output::STDERR;

/// With [`VERBATIM_KEYS`], all that `dinrail add --points` reads back.
const COLUMNS: [&str; 16] = [
    "name",
    "at",
    "type",
    "registers",
    "order",
    "bit",
    "scale",
    "scale-factor",
    "offset",
    "unit",
    "min",
    "max",
    "no-value",
    "output",
    "safe",
    "label",
];
/// These are there even if empty, for someone to fill in.
const USUAL: [&str; 6] = ["name", "at", "type", "scale", "unit", "label"];

#[derive(clap::Args)]
pub struct Args {
    /// The site file
    site: PathBuf,
    /// One of its `modbus` providers
    provider: String,
    /// Write semicolons and decimal commas, as spreadsheets in much of Europe expect
    #[arg(long)]
    decimal_comma: bool,
    /// Start with a byte-order mark, without which Excel misreads °C
    #[arg(long)]
    bom: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let (site, name) = (Site::load(&args.site)?, &args.provider);
    let Some(provider) = site.providers.iter().find(|provider| provider.name == *name) else {
        let fix = suggest(name, site.providers.iter().map(|provider| provider.name.as_str()));
        return Err(wrong_call(format!("the site has no provider {name:?}\n  fix: {fix}")));
    };
    let list = |key| provider.config[key].as_array().into_iter().flatten();
    let mut rows: Vec<Map<_, _>> = list("points").filter_map(Value::as_object).cloned().collect();
    for row in rows.iter_mut().filter(|row| row.get("output") == Some(&Value::Bool(true))) {
        let safe = row.get("name").and_then(Value::as_str).and_then(|it| provider.safe.get(it));
        let safe = match safe {
            Some(SafeValue::Value(value)) => json!(value),
            Some(_) => json!("hold"),
            None => json!(0),
        };
        row.insert("safe".into(), safe);
    }
    for mut row in list("strings").filter_map(Value::as_object).cloned() {
        row.insert("type".into(), "string".into());
        rows.push(row);
    }
    if rows.is_empty() || rows.iter().any(|row| !row.contains_key("at")) {
        return Err(wrong_call(format!("{name} has no Modbus points; name a `modbus` provider")));
    }
    let known = || COLUMNS.into_iter().chain(VERBATIM_KEYS);
    if let Some(key) = rows.iter().flat_map(Map::keys).find(|key| !known().any(|it| it == *key)) {
        return Err(wrong_call(format!("a table has no column for {key:?}; run `dinrail check`")));
    }

    let is_used = |key: &&str| USUAL.contains(key) || rows.iter().any(|row| row.contains_key(*key));
    let columns: Vec<_> = known().filter(is_used).collect();
    let mark = if args.bom { "\u{feff}" } else { "" };
    let mut table = csv::WriterBuilder::new()
        .delimiter(if args.decimal_comma { b';' } else { b',' })
        .from_writer(Vec::from(mark));
    table.write_record(&columns)?;
    for row in &rows {
        table.write_record(columns.iter().map(|key| cell(row.get(*key), args.decimal_comma)))?;
    }
    std::io::stdout().write_all(&table.into_inner()?)?;

    let settings = provider.config.as_object().into_iter().flatten();
    for (key, value) in settings.filter(|(key, _)| !["points", "strings"].contains(&key.as_str())) {
        let setting = printable(&format!("{key}={}", toml(value)));
        STDERR.send(format!("not in the table: --config '{setting}'\n").into());
    }
    Ok(())
}

fn cell(value: Option<&Value>, decimal_comma: bool) -> String {
    match value {
        None => String::new(),
        // The mark keeps a spreadsheet from running a formula, and the reader from trimming.
        Some(Value::String(text))
            if text.starts_with(['=', '+', '-', '@', '\'']) || text.trim() != text =>
        {
            format!("'{text}")
        }
        Some(Value::String(text)) => text.clone(),
        Some(Value::Number(number)) if decimal_comma => number.to_string().replace('.', ","),
        Some(Value::Number(number)) => number.to_string(),
        Some(other) => toml(other),
    }
}

fn toml(value: &Value) -> String {
    to_toml_value(value).map(|value| value.to_string()).unwrap_or_default()
}
