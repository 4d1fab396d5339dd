//! `dinrail audit`: it reads the state folder itself, so no host need be running.

use anyhow::Result;
use dinrail_control::AuditEntry;

use crate::control::Client;
use crate::output::print;
use crate::{table, values};

#[derive(clap::Args)]
pub struct Args {
    /// How many of the latest entries
    #[arg(long, short = 'n', value_name = "COUNT", default_value_t = 50)]
    last: usize,
    #[command(flatten)]
    client: Client,
}

pub fn run(Args { last, client }: Args) -> Result<()> {
    let entries = AuditEntry::last_in(&client.state_dir.path()?, last)?;
    if client.json {
        return Ok(print(serde_json::to_string(&entries)?)?);
    }
    let row = |AuditEntry { time, who, from, what, refused, .. }| {
        [
            values::time(time),
            from.map(|address| format!("{who} at {address}")).unwrap_or(who),
            refused.map(|why| format!("{what}: REFUSED, {why}")).unwrap_or(what),
        ]
    };
    Ok(print(table::render(["TIME", "WHO", "WHAT"], entries.into_iter().map(row)))?)
}
