//! `dinrail restart` and `dinrail command`

use anyhow::Result;
use serde::de::IgnoredAny;
use serde_json::Value as Json;

use crate::control::{Client, Request};

#[derive(clap::Args)]
pub struct Restart {
    /// Its name in the site file
    provider: String,
    #[command(flatten)]
    client: Client,
}

#[derive(clap::Args)]
pub struct Command {
    /// Its name in the site file
    provider: String,
    /// One of the commands that `help` lists
    #[arg(default_value = "help")]
    name: String,
    /// JSON, such as '{"channel": "pump"}'
    #[arg(default_value = "{}", value_parser = str::parse::<Json>)]
    arguments: Json,
    #[command(flatten)]
    client: Client,
}

pub fn restart(Restart { provider, client }: Restart) -> Result<()> {
    let done = format!("{provider} is restarting through its safe state");
    client.show(&Request::Restart { provider }, |IgnoredAny| done).map(drop)
}

pub fn command(Command { provider, name, arguments, client }: Command) -> Result<()> {
    let request = Request::Command { provider, name, arguments };
    client.show(&request, |answer: &Json| format!("{answer:#}")).map(drop)
}
