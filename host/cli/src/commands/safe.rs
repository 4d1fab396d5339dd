//! `dinrail safe`

use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use dinrail_host::grant::{self, DeviceError, Grant, Node, Opener};
use dinrail_host::{Debt, Hardware, SafeState, Site};

use crate::guardian::debts;
use crate::protocol::{Greeting, Stopped};
use crate::site_lock::{self, Holder};
use crate::state_dir::StateDir;

/// How long a host has to show that it does not hang.
const PATIENCE: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(365 * 24 * 3600);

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
    #[command(flatten)]
    state_dir: StateDir,
}

/// What a host in stop has done about the safe values.
struct Report {
    written: Vec<Grant>,
    debts: Vec<Debt>,
}

/// A stored debt is no grant, so only a device on the network can be paid without one.
struct NetworkOnly;

impl Opener for NetworkOnly {
    fn open(&self, _: &Node) -> grant::Result<OwnedFd> {
        Err(DeviceError::Denied("the site file no longer grants this".into()))
    }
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
    let written = answer.iter().flatten().flat_map(|report| &report.written);
    let left = site.grants().filter(|it| written.clone().all(|done| done.scope != it.scope));
    let (safe_state, _) = SafeState::drive(left, &Hardware::linux(), &site.scan.real_time)?;
    site.unguarded().iter().for_each(|warning| tracing::warn!("{warning}"));
    let paying = pay_stored_debts(&site, args)?;
    let deadline = Instant::now() + timeout.min(LONGEST_WAIT);
    let outcome = safe_state.confirm(timeout.min(LONGEST_WAIT));
    let _ = paying.confirm_debts(deadline.saturating_duration_since(Instant::now()));
    let mut unpaid = paying.debts();
    unpaid.extend(answer.iter().flatten().flat_map(|report| report.debts.clone()));
    let outcome = outcome.map_err(anyhow::Error::from).and(debts::unless_any(&unpaid));
    drop((safe_state, paying));

    let late = |host| await_stop(host, args, timeout.saturating_sub(began.elapsed()));
    match (answer.or_else(|| host.filter(|_| stops).map(late)), outcome) {
        (Some(Err(error)), Err(unsafe_outputs)) => bail!("{error}\n{unsafe_outputs}"),
        (Some(Err(error)), Ok(())) => bail!("the safe values are written, but {error}"),
        (_, outcome) => outcome,
    }
}

/// Those that the last run left on grants that the site no longer has, unless a host has them now.
fn pay_stored_debts(site: &Site, Args { state_dir, .. }: &Args) -> Result<SafeState> {
    let folder = state_dir.path().ok().filter(|_| state_dir.connect().is_err());
    let owed = debts::beyond(site, folder.map(|it| debts::stored(&it)).unwrap_or_default());
    let hardware = Hardware::linux_through(Arc::new(NetworkOnly));
    Ok(SafeState::drive_owing([], &owed, &hardware, &site.scan.real_time)?.0)
}

fn await_stop(host: &Holder, args: &Args, patience: Duration) -> Result<Report> {
    let failed = |why: &str| {
        anyhow!(
            "the running dinrail ({host}) could not be stopped, and may drive them again: {why}"
        )
    };
    let silent = |_| failed("it does not answer; end it");
    host.wire.0.set_read_timeout(Some(patience.saturating_add(PATIENCE)))?;
    let text = host.wire.receive::<Greeting>().map_err(silent)?.map_err(|why| failed(&why))?;
    host.wire.0.set_read_timeout(Some(args.timeout.saturating_add(2 * PATIENCE)))?;
    let Stopped { problem, written, debts } = host.wire.receive().map_err(silent)?;
    match problem {
        Some(problem) => tracing::warn!("dinrail ({host}): {problem}"),
        None => tracing::info!("dinrail ({host}) is in stop; `dinrail start` runs the site again"),
    }
    let running = Site::parse(&text, &args.site).ok();
    let grants = running.iter().flat_map(Site::grants);
    let written = grants.filter(|grant| written.contains(&grant.origin.to_string()));
    Ok(Report { written: written.cloned().collect(), debts })
}
