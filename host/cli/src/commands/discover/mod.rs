//! `dinrail discover`. It moves no line and sends nothing on a bus, so it is safe beside a running site.

mod local;
#[cfg(feature = "mdns")]
mod nexus;

use std::path::PathBuf;

use anyhow::Result;
use dinrail_host::printable;
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::exit::wrong_call;
use crate::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Look in the sys and dev folders of this one
    #[arg(long, value_name = "DIR", default_value = "/", env = "DINRAIL_DISCOVER_ROOT")]
    root: PathBuf,
    #[cfg(feature = "mdns")]
    #[command(flatten)]
    nexus: nexus::Args,
}

/// One thing that a grant could reach.
#[derive(Serialize)]
struct Found {
    kind: &'static str,
    name: String,
    /// What it says about itself.
    details: Map<String, Value>,
    /// The keys of a grant's table that lead to it.
    grant: Value,
    /// What is in the way, or worth knowing.
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<String>,
}

impl Found {
    fn new(kind: &'static str, name: impl Into<String>, grant: Value) -> Self {
        Self { kind, name: name.into(), details: Map::new(), grant, note: None }
    }

    fn detail(mut self, key: &str, value: Option<impl Into<Value>>) -> Self {
        self.details.extend(value.map(|value| (key.into(), value.into())));
        self
    }

    fn note(self, note: Option<impl Into<String>>) -> Self {
        Self { note: note.map(Into::into), ..self }
    }

    /// A comment and the lines for a site file.
    fn as_toml(&self) -> String {
        let details = self.details.iter().map(|(key, value)| format!(", {key} {value}"));
        let mut lines =
            vec![format!("# {} {}{}", self.kind, self.name, String::from_iter(details))];
        lines.extend(self.note.iter().map(|note| format!("# {note}")));
        let keys = self.grant.as_object().into_iter().flatten();
        lines.extend(keys.map(|(key, value)| format!("{key} = {value}")));
        Vec::from_iter(lines.iter().map(|line| printable(line))).join("\n")
    }
}

pub fn run(args: &Args) -> Result<()> {
    if !args.root.join("sys").is_dir() {
        let root = args.root.display();
        return Err(wrong_call(format!("{root} has no folder sys; give --root one that does")));
    }
    let found = local::find(&args.root);
    #[cfg(feature = "mdns")]
    let found = Vec::from_iter(found.into_iter().chain(nexus::find(&args.nexus)?));
    Ok(match args.json {
        true => print(json!({ "devices": found })),
        false if found.is_empty() => print("# No chip, bus, serial port or sensor was found."),
        false => print(Vec::from_iter(found.iter().map(Found::as_toml)).join("\n\n")),
    }?)
}
