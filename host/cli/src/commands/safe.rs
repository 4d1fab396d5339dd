//! `dinrail safe`

use std::path::PathBuf;

use anyhow::Result;
use dinrail_host::{Hardware, SafeState, Site};

#[derive(clap::Args)]
pub struct Args {
    /// The site file
    site: PathBuf,
    /// How long to keep trying a device that does not take its values
    #[arg(long, value_name = "DURATION", default_value = "3s")]
    timeout: humantime::Duration,
}

/// It loads no plugin and takes no lock, so it works whatever else is broken.
pub fn run(args: &Args) -> Result<()> {
    let site = Site::load(&args.site)?;
    let (safe_state, _) =
        SafeState::drive(site.grants(), &Hardware::linux(), &site.scan.real_time)?;
    site.unguarded().iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(safe_state.confirm(*args.timeout)?)
}
