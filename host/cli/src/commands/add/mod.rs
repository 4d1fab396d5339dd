//! `dinrail add`
//!
//! Nothing is granted without a yes or a flag, and nothing is written unless the result passes
//! `dinrail check`.

mod approval;
mod assignment;
mod block;
mod import;
mod question;

use std::path::PathBuf;

use anyhow::{Context, Result};
use assignment::Assignment;
use block::Block;
use dinrail_host::plugin::{Plugin, Request};
use dinrail_host::{Site, site};
pub use import::table::VERBATIM_KEYS;
use serde_json::{Map, Value};

use super::plugin::{files, find};
use crate::exit::wrong_call;
use crate::loading;
use crate::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// The site file, which is made if it does not exist
    site: PathBuf,
    /// An id from `dinrail plugin list`
    plugin: String,
    /// The provider's name [default: the plugin's id]
    name: Option<String>,
    /// Set a key of its config. VALUE is TOML, or else text
    #[arg(long, value_name = "KEY=VALUE")]
    config: Vec<Assignment>,
    #[command(flatten)]
    answers: approval::Answers,
    #[command(flatten)]
    import: import::Args,
}

pub fn run(args: &Args) -> Result<()> {
    let is_new = args.site.symlink_metadata().is_err();
    let site = if is_new {
        Site::parse(&format!("format = {}\n", site::FORMAT), &args.site)?
    } else {
        Site::load(&args.site)?
    };
    let plugin = installed(&args.plugin, &site)?;
    let about = plugin.metadata();
    let name = args.name.as_ref().unwrap_or(&about.id);
    if let Some(taken) = site.providers.iter().find(|provider| provider.name == *name) {
        return Err(wrong_call(format!(
            "{}: there is a provider named {name} already; give this one another NAME",
            taken.place
        )));
    }
    let mut config = Map::new();
    args.config.iter().for_each(|assignment| assignment.apply(&mut config));
    let unchanged = || format!("{} was not changed", args.site.display());
    // A wrong name is refused before the operator has answered anything.
    let bare = Block::new(name, &about.id, &Map::new(), &config);
    Site::parse(&bare.added_to(&site.text)?, &site.path).with_context(unchanged)?;

    let safe = args.import.read_into(&mut config, &plugin).with_context(unchanged)?;
    let mut block = Block::new(name, &about.id, &safe.0, &config);
    let mut requests = requests(&plugin, config.clone()).with_context(unchanged)?;
    for request in &mut requests {
        safe.apply(request, &config, &plugin).with_context(unchanged)?;
    }
    args.answers.check_names(&requests).with_context(unchanged)?;
    let signed = plugin.signer().map(|key| format!(", signed by {key}")).unwrap_or_default();
    print(format!("{plugin:?}{signed}: {}", about.summary))?;
    if requests.is_empty() {
        print("With this config it asks for no grant.")?;
    }
    for request in &requests {
        if let Some(grant) = args.answers.decide(request).with_context(unchanged)? {
            block.grant(request, &grant);
        }
    }

    let text = block.added_to(&site.text)?;
    let checked = Site::parse(&text, &site.path)
        .map_err(Into::into)
        .and_then(super::check::strictly)
        .with_context(|| format!("{}, since it would not pass `dinrail check`", unchanged()))?;
    if is_new {
        files::create(&site.path, text.as_bytes(), files::PUBLIC)?;
    } else {
        site::save(&site.path, &site.text, &text)?;
    }
    checked.plan.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(print(format!(
        "\nadded {name} to {}{}; `dinrail reload` applies it to a running host",
        if is_new { "the new file " } else { "" },
        site.path.display()
    ))?)
}

/// The plugin that the site would run. A file will do for its id, once it has been installed.
fn installed(name: &str, site: &Site) -> Result<Plugin> {
    let mut search = loading::search(Some(site));
    search.wanted = None;
    let named = find(name, &search)?;
    if named.metadata().id == name {
        return Ok(named);
    }
    let found = find(&named.metadata().id, &search).ok();
    found.filter(|found| found.sha256() == named.sha256()).ok_or_else(|| {
        wrong_call(format!(
            "the site would not find {name}; first run `dinrail plugin install {name}`"
        ))
    })
}

fn requests(plugin: &Plugin, config: Map<String, Value>) -> Result<Vec<Request>> {
    let faulted = || format!("{plugin:?} faulted");
    let config = plugin.complete_config(&config.into()).with_context(faulted)?;
    let errors = plugin.validate(&config).with_context(faulted)?;
    if errors.is_empty() {
        return plugin.requests(&config).with_context(faulted);
    }
    let errors = errors
        .iter()
        .map(|error| format!("\n  config{}: {}", error.path.replace('/', "."), error.message));
    Err(wrong_call(format!(
        "the plugin refuses this config{}\n  fix: pass --config KEY=VALUE; `dinrail plugin inspect {}` shows the keys",
        errors.collect::<String>(),
        plugin.metadata().id
    )))
}
