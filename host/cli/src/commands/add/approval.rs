//! Shows the operator a request, and takes their decision from the flags or from standard input.

use std::io;

use anyhow::{Result, bail};
use dinrail_host::plugin::Request;
use dinrail_host::{limits, printable};
use serde_json::{Map, Value as Json};

use super::assignment::{self, Assignment};
use super::question::{ask, is_yes};
use crate::exit::wrong_call;
use crate::output::print;

/// The keys that say what a grant reaches, each with what it takes.
const TARGETS: [(&str, &str); 8] = [
    ("gpio", "a chip's label or path"),
    ("i2c", "a bus number or path"),
    ("spi", "a path such as /dev/spidev0.0"),
    ("sysfs", "a directory"),
    ("socket", "tcp:HOST:PORT, udp:HOST:PORT, unix:PATH or serial:DEVICE:9600:8:E:1"),
    ("modbus", "tcp:HOST[:PORT] or rtu:DEVICE:9600:8:E:1"),
    ("http", "http://HOST[:PORT] or https://HOST[:PORT]"),
    ("can", "an interface such as can0"),
];

type Grant = Map<String, Json>;

#[derive(clap::Args)]
pub struct Answers {
    /// Set a key of a grant, such as link.modbus=tcp:plc.local. This does not approve it
    #[arg(long, value_name = "GRANT.KEY=VALUE")]
    set: Vec<Assignment>,
    /// Approve this request without asking
    #[arg(long, value_name = "GRANT")]
    approve: Vec<String>,
    /// Refuse this request without asking
    #[arg(long, value_name = "GRANT")]
    deny: Vec<String>,
    /// Approve every request that --deny does not name
    #[arg(long)]
    yes: bool,
}

impl Answers {
    /// A flag that would have no effect is a mistake.
    pub fn check_names(&self, requests: &[Request]) -> Result<()> {
        let asked: Vec<&str> = requests.iter().map(|request| request.name.as_str()).collect();
        if let Some((_, twice)) = asked.iter().enumerate().find(|(n, it)| asked[..*n].contains(it))
        {
            bail!("the plugin asks twice for the grant {twice}; report it to its author");
        }
        if let Some(Assignment { path, .. }) = self.set.iter().find(|set| set.path.len() < 2) {
            return Err(wrong_call(format!("--set {:?} needs the form GRANT.KEY=VALUE", path[0])));
        }
        if let Some(both) = self.approve.iter().find(|name| self.deny.contains(name)) {
            return Err(wrong_call(format!("{both} is both approved and denied; choose one")));
        }
        let mut named =
            self.set.iter().map(|set| &set.path[0]).chain(&self.approve).chain(&self.deny);
        match named.find(|name| !asked.contains(&name.as_str())) {
            Some(name) => Err(wrong_call(format!(
                "with this config the plugin asks for no grant named {name:?}; it asks for [{}]",
                asked.join(", ")
            ))),
            None => Ok(()),
        }
    }

    /// The grant as it was approved, or `None` if it was refused.
    pub fn decide(&self, request: &Request) -> Result<Option<Grant>> {
        let name = &request.name;
        let mut grant = request.grant.clone();
        for set in self.set.iter().filter(|set| set.path[0] == *name) {
            Assignment { path: set.path[1..].into(), value: set.value.clone() }.apply(&mut grant);
        }
        print(format!("\nIt asks for the grant {name}: {}", request.reason))?;
        self.show(name, &grant)?;

        let approved = !self.deny.contains(name)
            && complete(name, &mut grant)?
            && (self.yes || self.approve.contains(name) || confirm(name)?);
        print(format!("{name} is {}", if approved { "granted" } else { "refused" }))?;
        // The order in which people write a grant.
        let mut entries: Vec<_> = grant.into_iter().collect();
        entries.sort_by_key(|(key, _)| (!is_target(key), key == "safe"));
        Ok(approved.then(|| entries.into_iter().collect()))
    }

    /// The target comes last, next to the question, where no long list can push it off the screen.
    fn show(&self, name: &str, grant: &Grant) -> io::Result<()> {
        let mut entries: Vec<_> = grant.iter().collect();
        entries.sort_by_key(|(key, _)| (is_target(key), *key == "safe"));
        for (key, value) in entries {
            let operators = |below: &[&str]| {
                let path = [&[name, key], below].concat();
                self.set.iter().any(|set| set.path == path || set.path == path[..2])
            };
            let names_secret = |source| !value[source].is_null() && !operators(&[source]);
            let line = match value {
                Json::Null => format!("{key} = ?"),
                _ if is_target(key) && !operators(&[]) => {
                    format!("{key} = {value}    <- the plugin chose this target itself")
                }
                _ if key == "auth" && ["file", "variable"].into_iter().any(names_secret) => {
                    format!("{key} = {value}    <- the plugin chose which of your secrets is sent")
                }
                _ => format!("{key} = {value}"),
            };
            print(format!("  {}", in_full(&line)))?;
        }
        Ok(())
    }
}

fn is_target(key: &str) -> bool {
    TARGETS.iter().any(|(target, _)| *target == key)
}

/// Printable, and not cut short: the operator approves all of it.
fn in_full(text: &str) -> String {
    let characters: Vec<char> = text.chars().collect();
    characters.chunks(limits::TEXT_CHARS).map(|part| printable(&String::from_iter(part))).collect()
}

/// Asks for whatever is missing. `false` if the operator names no target.
fn complete(name: &str, grant: &mut Grant) -> Result<bool> {
    if !grant.keys().any(|key| is_target(key)) {
        let kinds = TARGETS.map(|(kind, _)| kind).join(", ");
        let question = format!("Which kind of device ({kinds}; nothing refuses the grant)?");
        let kind = loop {
            match ask(&question, &format!("--set {name}.KIND=TARGET"))? {
                kind if kind.is_empty() => return Ok(false),
                kind if is_target(&kind) => break kind,
                _ => {}
            }
        };
        grant.shift_insert(0, kind, Json::Null);
    }
    for path in unknowns(grant) {
        let key = printable(&path.join("."));
        let target = TARGETS.iter().find(|(target, _)| path == [*target]);
        let question = match target {
            Some((_, takes)) => format!("{key} ({takes}; nothing refuses the grant) ="),
            None => format!("{key} (nothing leaves it out) ="),
        };
        loop {
            let answer = ask(&question, &format!("--set {name}.{key}=VALUE"))?;
            match assignment::parse(&answer) {
                Ok(_) if answer.is_empty() && target.is_some() => return Ok(false),
                Ok(_) if answer.is_empty() => break,
                Ok(value) => break Assignment { path, value }.apply(grant),
                Err(why) => print(why)?,
            }
        }
    }
    Ok(true)
}

/// The path of each `null`.
fn unknowns(table: &Grant) -> Vec<Vec<String>> {
    let below = |(key, value): (&String, &Json)| {
        let mut paths = match value {
            Json::Null => vec![Vec::new()],
            Json::Object(inner) => unknowns(inner),
            _ => Vec::new(),
        };
        paths.iter_mut().for_each(|path| path.insert(0, key.clone()));
        paths
    };
    table.iter().flat_map(below).collect()
}

fn confirm(name: &str) -> Result<bool> {
    let answer = ask("Grant it? [y/N]", &format!("--approve {name} or --deny {name}"))?;
    Ok(is_yes(&answer))
}
