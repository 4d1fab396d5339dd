//! `dinrail plugin test`: the conformance kit.
//!
//! It opens nothing real, and a check that could not be exercised says so rather than pass.

mod budget;
mod commands;
mod description;
mod outputs;
mod recovery;
mod report;
mod requests;
mod scan;
mod subject;
mod trial;

use std::panic::resume_unwind;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use dinrail_host::site::{Provider, suggest};
use dinrail_host::{Site, printable};

use crate::exit::wrong_call;
use crate::loading;
use crate::output::print;
use report::{Finding, Outcome, Report};
use subject::Subject;

#[derive(clap::Args)]
pub struct Args {
    /// A plugin's id, or a .wasm file
    plugin: String,
    /// Set a key of its configuration. The value is TOML, or else text
    #[arg(long, value_name = "KEY=VALUE", conflicts_with = "site")]
    config: Vec<String>,
    /// Take its configuration and limits from a provider of this site file
    #[arg(long, value_name = "SITE")]
    site: Option<PathBuf>,
    /// That provider, if the site has several with this plugin
    #[arg(long, value_name = "NAME", requires = "site")]
    provider: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

type Check = fn(&Subject) -> Outcome;

/// The checks that run the provider on simulated devices.
const TRIALS: [(&str, Check); 7] = [
    ("grants", requests::against_use),
    ("initialize", outputs::initialize),
    ("scan", scan::check),
    ("safe-state", outputs::safe_state),
    ("recovery", recovery::check),
    ("commands", commands::check),
    ("budget", budget::check),
];

pub fn run(args: &Args) -> Result<()> {
    let plugin = match super::find(&args.plugin, &loading::search_all(args.site.as_deref())?) {
        Ok(plugin) => plugin,
        Err(why) if Path::new(&args.plugin).is_file() => {
            let mut report = Report::default();
            let fix = "mend that, so that the file loads; no other check can run before";
            report.add("metadata", Err(Finding::fail(why.to_string(), fix)));
            return finish(&report, args);
        }
        Err(error) => return Err(error),
    };
    let settings = match &args.site {
        Some(site) => choose(Site::load(site)?, &plugin.metadata().id, args.provider.as_deref())?,
        None => from_flags(&args.config)?,
    };
    subject::refuse_wrong_config(&plugin, &settings)?;

    let mut report = Report::new(&plugin);
    report.add("metadata", description::metadata(&plugin));
    report.add("defaults", description::defaults(&plugin));
    report.add("schema", description::schema(&plugin, &settings.config));
    let subject = Subject::new(plugin, settings);
    report.add("requests", subject.as_ref().map_err(Clone::clone).and_then(requests::form));
    let blocked = |_| Finding::untested("it has no grants to run with", "mend what failed above");
    let subject = subject.as_ref().map_err(blocked);
    let outcomes = side_by_side(&TRIALS, |(_, check)| check(subject.clone()?));
    for ((name, _), outcome) in TRIALS.iter().zip(outcomes) {
        report.add(name, outcome);
    }
    finish(&report, args)
}

fn finish(report: &Report, args: &Args) -> Result<()> {
    print(if args.json { report.json().to_string() } else { report.text() })?;
    match report.failures() {
        failed if failed.is_empty() => Ok(()),
        failed => bail!("the plugin does not conform: {}", failed.join(", ")),
    }
}

/// Trials spend most of their time waiting, each on devices of its own.
fn side_by_side<I: Sync, T: Send>(items: &[I], run: impl Fn(&I) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = items.iter().map(|item| scope.spawn(|| run(item))).collect();
        threads
            .into_iter()
            .map(|it| it.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    })
}

fn choose(site: Site, id: &str, name: Option<&str>) -> Result<Provider> {
    let users: Vec<_> = site.providers.iter().filter(|provider| provider.plugin == id).collect();
    let names = || users.iter().map(|provider| provider.name.as_str());
    let path = site.path.display();
    let problem = match (users.as_slice(), name) {
        ([], _) => format!("{path} has no provider with plugin = {id:?}; add one, or use --config"),
        ([only], None) => return Ok((*only).clone()),
        (_, None) => {
            let names = names().collect::<Vec<_>>().join(", ");
            format!("{path} has several {id} providers; give --provider one of {names}")
        }
        (_, Some(name)) => match users.iter().find(|provider| provider.name == name) {
            Some(named) => return Ok((*named).clone()),
            None => {
                format!("{path} has no {id} provider named {name:?}; {}", suggest(name, names()))
            }
        },
    };
    Err(wrong_call(problem))
}

/// A provider with the default limits, and these keys in its `config`.
fn from_flags(settings: &[String]) -> Result<Provider> {
    let mut text = String::from("[provider.test]\nplugin = 'test'\n[provider.test.config]\n");
    for setting in settings {
        let Some((key, value)) = setting.split_once('=') else {
            let setting = printable(setting);
            return Err(wrong_call(format!("--config {setting} has no value; write KEY=VALUE")));
        };
        let value = value.trim().parse().unwrap_or_else(|_| toml_edit::Value::from(value));
        text += &format!("{key} = {value}\n");
    }
    let first = Site::parse(&text, "--config")?.providers.into_iter().next();
    first.ok_or_else(|| wrong_call("write --config KEY=VALUE"))
}
