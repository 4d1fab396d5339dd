//! `dinrail run`

use std::path::PathBuf;

use anyhow::Result;
use dinrail_host::Site;

use crate::guardian;
use crate::protocol::World;
use crate::state_dir::StateDir;

#[derive(clap::Args)]
pub struct Args {
    /// The site file
    site: PathBuf,
    /// Stop after this long, such as 5s
    #[arg(long = "for", value_name = "DURATION")]
    duration: Option<humantime::Duration>,
    /// Write each event to standard output as a line of JSON
    #[arg(long)]
    json: bool,
    /// Put every grant on a simulated device, and touch no real one
    #[arg(long)]
    simulate: bool,
    #[command(flatten)]
    state_dir: StateDir,
}

pub fn run(Args { site, duration, json, simulate, state_dir }: Args) -> Result<()> {
    let world = if simulate { World::Simulated } else { World::Real };
    guardian::run(
        Site::load(site)?,
        &guardian::Options {
            duration: duration.map(Into::into),
            json,
            world,
            state_dir,
            program: None,
        },
    )
}
