//! `dinrail plugin`

mod inspect;
mod list;
mod test;

use std::path::Path;

use anyhow::Result;
use dinrail_host::plugin::{Catalog, Plugin, Search};
use serde_json::{Value, json};

use crate::exit::wrong_call;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Lists the plugins that would be found, what each shadows, and the files that are skipped
    List(list::Args),
    /// Shows what a plugin is, how it is configured and what it asks for
    Inspect(inspect::Args),
    /// Checks a plugin against the rules for providers, on simulated devices
    Test(test::Args),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::List(args) => list::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Test(args) => test::run(&args),
    }
}

/// The plugin that a file's path or an id names.
pub fn find(name: &str, search: &Search) -> Result<Plugin> {
    if name.contains(['/', '.']) {
        return Plugin::open(Path::new(name), search)
            .map_err(|why| wrong_call(format!("{name}: {why}")));
    }
    let mut search = search.clone();
    search.wanted = Some(vec![name.into()]);
    let catalog = Catalog::new(&search.stock()?);
    let missing = || {
        wrong_call(format!(
            "there is no plugin with the id {name:?}; `dinrail plugin list` shows those there are, and the files that were skipped"
        ))
    };
    catalog.get(name).cloned().ok_or_else(missing)
}

/// A plugin's metadata, and where it came from.
fn as_json(plugin: &Plugin) -> Value {
    let mut json = json!(plugin.metadata());
    json["source"] = plugin.source().to_string().into();
    json["sha256"] = plugin.sha256().into();
    json["interface"] = plugin.interface().into();
    json["signer"] = plugin.signer().into();
    json
}
