//! `dinrail plugin`

mod build;
pub mod files;
mod folder;
mod inspect;
mod install;
mod keygen;
mod keys;
mod list;
mod new;
mod remove;
mod sign;
mod test;
mod verify;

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
    /// Verifies a plugin, and puts it in a plugins folder in one step
    Install(install::Args),
    /// Takes a plugin and its signature out of a plugins folder
    Remove(remove::Args),
    /// Makes a Rust project for a new provider
    New(new::Args),
    /// Builds a Rust provider into a .wasm component
    Build(build::Args),
    /// Makes a pair of keys for signing plugins
    Keygen(keygen::Args),
    /// Signs a plugin
    Sign(sign::Args),
    /// Checks a plugin's signature
    Verify(verify::Args),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::List(args) => list::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Test(args) => test::run(&args),
        Command::Install(args) => install::run(&args),
        Command::Remove(args) => remove::run(&args),
        Command::New(args) => new::run(&args),
        Command::Build(args) => build::run(&args),
        Command::Keygen(args) => keygen::run(&args),
        Command::Sign(args) => sign::run(&args),
        Command::Verify(args) => verify::run(&args),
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
