//! `dinrail device`

use anyhow::Result;
use dinrail_control::eva::{Deployment, Table, Template};
use dinrail_control::{Caller, Control};
use dinrail_host::printable;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::control::{Client, Request};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Lists the templates that the running host has
    List(Client),
    /// Adds a template's items
    Deploy(Device),
    /// Sets the properties of a template's items
    Update(Device),
    /// Removes a template's items
    Undeploy(Device),
}

#[derive(clap::Args)]
pub struct Device {
    /// Its file's name in template-dir, without the extension
    template: String,
    /// The template's variables, each of which is text
    #[arg(value_name = "NAME=VALUE", value_parser = variable)]
    variables: Vec<(String, String)>,
    #[command(flatten)]
    client: Client,
}

/// What the running host is asked.
#[derive(Serialize, Deserialize)]
#[serde(tag = "order", rename_all = "lowercase")]
pub enum Order {
    List,
    Apply { deployment: Deployment, template: String, variables: Table },
}

pub fn run(command: Command) -> Result<()> {
    let (deployment, done, Device { template, variables, client }) = match command {
        Command::Deploy(device) => (Deployment::Deploy, "added", device),
        Command::Update(device) => (Deployment::Update, "updated", device),
        Command::Undeploy(device) => (Deployment::Undeploy, "removed", device),
        Command::List(client) => {
            let names = |all: &Vec<Template>| {
                lines(all.iter().map(|it| printable(&it.name)), "template-dir has no templates")
            };
            return client.show(&Request::Device(Order::List), names).map(drop);
        }
    };
    let variables = variables.into_iter().map(|(name, value)| (name, value.into())).collect();
    let report = |items: &Vec<String>| {
        lines(items.iter().map(|item| format!("{done} {item}")), "none of its items exists")
    };
    client
        .show(&Request::Device(Order::Apply { deployment, template, variables }), report)
        .map(drop)
}

impl Order {
    pub fn carry_out(self, control: &Control, caller: &Caller) -> dinrail_control::Result<Json> {
        Ok(match self {
            Self::List => json!(control.templates(caller)?),
            Self::Apply { deployment, template, variables } => {
                json!(control.deploy(caller, deployment, &template, &variables)?)
            }
        })
    }
}

fn lines(lines: impl Iterator<Item = String>, none: &str) -> String {
    lines.reduce(|text, line| format!("{text}\n{line}")).unwrap_or_else(|| none.into())
}

fn variable(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.into(), value.into())).ok_or("write NAME=VALUE")
}
