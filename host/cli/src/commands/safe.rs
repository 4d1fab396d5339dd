//! `dinrail safe`

use std::net::Shutdown;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use dinrail_host::grant::Grant;
use dinrail_host::{Hardware, SafeState, Site};

use crate::protocol::{Greeting, Stopped};
use crate::site_lock::{self, Holder};

/// How long a host has to show that it does not hang.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// The site file
    site: PathBuf,
    /// How long to keep trying a device that does not take its values
    #[arg(long, value_name = "DURATION", default_value = "3s")]
    timeout: humantime::Duration,
    /// Do nothing if a host runs this site and answers. Implied in a unit's ExecStopPost.
    #[arg(long)]
    unless_running: bool,
}

/// It loads no plugin and needs no host, so it works whatever else is broken.
pub fn run(args: &Args) -> Result<()> {
    let (timeout, began) = (*args.timeout, Instant::now());
    // A service that was refused as a second host must not stop the first on its way out.
    let stops = !args.unless_running && std::env::var_os("SERVICE_RESULT").is_none();
    let holders = site_lock::holders(&args.site).unwrap_or_default();
    // Before the file is read: a host stops even if that has a mistake by now.
    for Holder { wire, .. } in &holders {
        let _ = if stops { wire.send(&timeout) } else { wire.0.shutdown(Shutdown::Write) };
    }
    let host = holders.iter().find(|holder| holder.is_trusted);
    let prompt = host.filter(|host| host.wire.is_ready_within(PATIENCE));
    if let Some(host) = prompt.filter(|_| !stops) {
        tracing::info!("dinrail ({host}) is running this site, and is left alone");
        return Ok(());
    }
    let answer = prompt.map(|host| await_stop(host, args, timeout));

    let site = Site::load(&args.site)?;
    // The host has the GPIO lines and the serial ports, so what it has written is not written here.
    let written = answer.iter().flatten().flatten();
    let left = site.grants().filter(|it| written.clone().all(|done| done.scope != it.scope));
    let (safe_state, _) = SafeState::drive(left, &Hardware::linux(), &site.scan.real_time)?;
    site.unguarded().iter().for_each(|warning| tracing::warn!("{warning}"));
    let outcome = safe_state.confirm(timeout);
    drop(safe_state);

    let late = |host| await_stop(host, args, timeout.saturating_sub(began.elapsed()));
    match (answer.or_else(|| host.filter(|_| stops).map(late)), outcome) {
        (Some(Err(error)), Err(unsafe_outputs)) => bail!("{error}\n{unsafe_outputs}"),
        (Some(Err(error)), Ok(())) => bail!("the safe values are written, but {error}"),
        (_, outcome) => Ok(outcome?),
    }
}

/// The grants whose safe values the host has written, once it is in stop.
fn await_stop(host: &Holder, args: &Args, patience: Duration) -> Result<Vec<Grant>> {
    let failed = |why: &str| {
        anyhow!(
            "the running dinrail ({host}) could not be stopped, and may drive them again: {why}"
        )
    };
    let silent = |_| failed("it does not answer; end it");
    host.wire.0.set_read_timeout(Some(patience.saturating_add(PATIENCE)))?;
    let text = host.wire.receive::<Greeting>().map_err(silent)?.map_err(|why| failed(&why))?;
    host.wire.0.set_read_timeout(Some(args.timeout.saturating_add(2 * PATIENCE)))?;
    let Stopped { problem, written } = host.wire.receive().map_err(silent)?;
    match problem {
        Some(problem) => tracing::warn!("dinrail ({host}): {problem}"),
        None => tracing::info!("dinrail ({host}) is in stop; `dinrail start` runs the site again"),
    }
    let running = Site::parse(&text, &args.site).ok();
    let grants = running.iter().flat_map(Site::grants);
    Ok(grants.filter(|grant| written.contains(&grant.origin.to_string())).cloned().collect())
}
