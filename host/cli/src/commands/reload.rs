//! `dinrail reload`

use anyhow::{Context, Result, bail};
use dinrail_host::Reloaded;

use crate::control::{self, Request};
use crate::output::print;
use crate::state_dir::StateDir;

#[derive(clap::Args)]
pub struct Args {
    /// Print what changed as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    state_dir: StateDir,
}

pub fn run(args: &Args) -> Result<()> {
    let reloaded: Reloaded =
        control::ask(&args.state_dir, &Request::Reload).context("nothing was reloaded")?;
    print(if args.json { serde_json::to_string(&reloaded)? } else { reloaded.to_string() })?;
    if !reloaded.failures.is_empty() {
        bail!("{}", reloaded.failures.join("\n"));
    }
    Ok(())
}
