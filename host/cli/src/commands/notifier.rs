//! `dinrail notifier`

use anyhow::{Result, bail};
use dinrail_server::NotifierStatus;
use serde::{Deserialize, Serialize};

use crate::control::{Client, Request};
use crate::table;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Shows whether each works, and what became of its events
    List(Client),
    /// Tries their targets now
    Test {
        /// Only this one
        name: Option<String>,
        #[command(flatten)]
        client: Client,
    },
}

/// How one notifier's test went.
#[derive(Serialize, Deserialize)]
pub struct Trial {
    pub name: String,
    pub ok: bool,
    pub reason: Option<String>,
}

const NONE: &str = "no notifier is running";

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::List(client) => {
            client.show(&Request::Notifiers, |all: &Vec<_>| statuses(all)).map(drop)
        }
        Command::Test { name, client } => {
            let all = client.show(&Request::TestNotifiers { name }, |all: &Vec<_>| trials(all))?;
            match all.iter().filter(|trial| !trial.ok).count() {
                0 => Ok(()),
                failed => bail!("{failed} of {} failed", all.len()),
            }
        }
    }
}

fn statuses(all: &[NotifierStatus]) -> String {
    if all.is_empty() {
        return NONE.into();
    }
    let rows = all.iter().map(|notifier| {
        [
            notifier.name.clone(),
            notifier.kind.clone(),
            notifier.target.clone(),
            notifier.state.to_string(),
            notifier.sent.to_string(),
            notifier.queued.to_string(),
            notifier.dropped.to_string(),
            notifier.reason.clone().unwrap_or_default(),
        ]
    });
    table::render(["NAME", "KIND", "TARGET", "STATE", "SENT", "QUEUED", "DROPPED", ""], rows)
}

fn trials(all: &[Trial]) -> String {
    let line =
        |trial: &Trial| format!("{}: {}", trial.name, trial.reason.as_deref().unwrap_or("ok"));
    if all.is_empty() { NONE.into() } else { all.iter().map(line).collect::<Vec<_>>().join("\n") }
}
