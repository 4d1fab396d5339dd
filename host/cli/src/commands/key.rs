//! `dinrail key`: it works on the state folder itself, so no host need be running.

use std::net::IpAddr;

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use dinrail_control::{Key, Keys, Pattern, Role};
use ipnet::IpNet;
use serde_json::{Value as Json, json};

use crate::control::Client;
use crate::output::{STDERR, print};
use crate::state_dir::StateDir;
use crate::{table, values};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Makes a key, and prints its secret, once
    Add(Add),
    /// Lists the keys, without their secrets
    List(Client),
    /// Removes a key, with effect at once
    Revoke {
        /// The key's name
        name: String,
        #[command(flatten)]
        state_dir: StateDir,
    },
}

#[derive(clap::Args)]
pub struct Add {
    /// What the audit log will call it
    name: String,
    /// A viewer reads; an operator also writes, forces, starts and stops; an admin also changes the site
    #[arg(long, value_parser = PossibleValuesParser::new(["viewer", "operator", "admin"]).try_map(|role| role.parse::<Role>()))]
    role: Role,
    /// Limit it to these items, such as skid, plant/# or unit:pumps/p1
    #[arg(long, value_name = "PATTERN", value_delimiter = ',')]
    group: Vec<Pattern>,
    /// The same for items that it may only read
    #[arg(long, value_name = "PATTERN", value_delimiter = ',')]
    read_group: Vec<Pattern>,
    /// Accept it only from these addresses or networks
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',', value_parser = network)]
    from: Vec<IpNet>,
    /// Let an operator deploy device templates, within its groups
    #[arg(long)]
    devices: bool,
    #[command(flatten)]
    state_dir: StateDir,
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Add(args) => add(args),
        Command::List(client) => list(&client),
        Command::Revoke { name, state_dir } => {
            Keys::in_folder(&state_dir.create()?).revoke(&name)?;
            Ok(print(format_args!("the key {name} is revoked"))?)
        }
    }
}

fn add(Add { name, role, group, read_group, from, devices, state_dir }: Add) -> Result<()> {
    let mut key = Key::new(&name, role);
    (key.groups, key.read_groups, key.from, key.devices) = (group, read_group, from, devices);
    print(Keys::in_folder(&state_dir.create()?).add(key)?)?;
    STDERR.send(format!("This is the secret of the key {name}. It is not shown again.\n").into());
    Ok(())
}

fn list(client: &Client) -> Result<()> {
    let keys = Keys::in_folder(&client.state_dir.path()?).list()?;
    if client.json {
        let public = |Key { name, role, groups, read_groups, from, devices, created, .. }: &Key| {
            json!({
                "name": name, "role": role, "groups": groups, "read_groups": read_groups,
                "from": from, "devices": devices, "created": created,
            })
        };
        return Ok(print(keys.iter().map(public).collect::<Json>())?);
    }
    let row = |key: &Key| {
        let read_only = key.read_groups.iter().map(|group| format!("{group} (read)"));
        [
            key.name.clone(),
            format!("{}{}", key.role, if key.devices { ", devices" } else { "" }),
            listed(key.groups.iter().map(Pattern::to_string).chain(read_only), "all"),
            listed(key.from.iter().map(IpNet::to_string), "anywhere"),
            values::time(key.created as f64),
        ]
    };
    Ok(print(table::render(["KEY", "ROLE", "GROUPS", "FROM", "CREATED"], keys.iter().map(row)))?)
}

fn listed(entries: impl Iterator<Item = String>, none: &str) -> String {
    entries.reduce(|list, entry| format!("{list}, {entry}")).unwrap_or_else(|| none.into())
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let address = || text.parse().map(|address: IpAddr| address.to_canonical().into());
    text.parse().or_else(|_| address()).map_err(|_| "write an IP address, or one with /BITS")
}
