//! The guardian as libdinrail starts it: `dinrail run`, for a program that drives the scans.

use std::io;
use std::os::fd::{AsFd, RawFd};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use dinrail_exchange::{Outcome, Status, Wire};
use dinrail_host::Site;

use crate::exit::is_wrong_call;
use crate::guardian::{self, Program};
use crate::protocol::World;
use crate::state_dir::StateDir;

#[derive(clap::Args)]
pub struct Args {
    site: PathBuf,
    #[arg(long)]
    simulate: bool,
    #[command(flatten)]
    state_dir: StateDir,
}

pub fn run(Args { site, simulate, state_dir }: Args) -> Result<()> {
    detach()?;
    let lifeline = Wire(io::stdin().as_fd().try_clone_to_owned()?.into());
    let program = Arc::new(Program::greet(lifeline).context("only libdinrail can start this")?);
    let options = guardian::Options {
        duration: None,
        json: false,
        world: if simulate { World::Simulated } else { World::Real },
        state_dir,
        program: Some(program.clone()),
    };
    let ending = Site::load(site).map_err(Into::into).and_then(|it| guardian::run(it, &options));

    let outcome: Outcome = ending.as_ref().copied().map_err(|error| {
        let status = if is_wrong_call(error) { Status::BadSite } else { Status::Failed };
        status.because(format!("{error:#}"))
    });
    let _ = program.lifeline().send(&outcome);
    // A wrong site is the program's to report. Anything else may have to outlive it, in the log.
    ending.or_else(|error| if is_wrong_call(&error) { Ok(()) } else { Err(error) })
}

/// Undoes what this process has inherited from the program. No other thread exists yet.
#[allow(unsafe_code)]
fn detach() -> io::Result<()> {
    // What kills the program's process group, or comes from its terminal, must spare the guardian.
    let _ = rustix::process::setsid();

    // The program's files and sockets must not reach the process that runs plugins.
    let inherited: Vec<RawFd> = std::fs::read_dir("/proc/self/fd")?
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(|&descriptor| descriptor > libc::STDERR_FILENO)
        .collect();
    // SAFETY: nothing in this process owns those descriptors, and all zeroes are a valid signal
    // set and a valid scheduling parameter.
    unsafe {
        for descriptor in inherited {
            libc::close(descriptor);
        }
        let mut none = std::mem::zeroed();
        libc::sigemptyset(&mut none);
        libc::sigprocmask(libc::SIG_SETMASK, &none, std::ptr::null_mut());
        // While this is ignored, no child's exit status can be had.
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        // A compiler at the program's real-time priority would hold up the machine.
        if matches!(libc::sched_getscheduler(0), libc::SCHED_FIFO | libc::SCHED_RR) {
            libc::sched_setscheduler(0, libc::SCHED_OTHER, &std::mem::zeroed());
        }
    }
    Ok(())
}
