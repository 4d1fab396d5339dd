//! One scan process, from the guardian's side: starting it, taking its pulse, ending it.

use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use dinrail_exchange::Wire;
use rustix::event::EventfdFlags;

use super::{Broker, Message};
use crate::loading::OWN_PROGRAM;
use crate::protocol::Command;
use crate::scanner;

/// Silence is counted in checks, not read from a clock: if the whole machine pauses, so does the count.
const CHECKS: u32 = 3;
/// How many times `stall-after` a scan thread gets that is only waiting for a CPU or a page.
const BUSY_MACHINE: u32 = 10;
/// The time to check a site and start it, and more for each provider. No output is driven meanwhile.
const STARTUP: Duration = Duration::from_secs(60);
const STARTUP_PER_PROVIDER: Duration = Duration::from_secs(10);

pub enum Pulse {
    /// It has scanned since the last check.
    Beating,
    Awaited,
    Stopped,
}

pub struct Child {
    pub pid: u32,
    /// Its door has closed, so none of its threads can write any more.
    pub gone: bool,
    process: Option<std::process::Child>,
    door: Arc<Wire>,
    /// An eventfd that each scan adds to.
    pulse: Arc<OwnedFd>,
    scan_thread: Option<i32>,
    silence: Duration,
    start_by: Instant,
}

pub fn check_interval(stall_after: Duration) -> Duration {
    // Often enough to feed a watchdog, however slow the scan.
    (stall_after / CHECKS).min(Duration::from_millis(250))
}

impl Child {
    pub fn spawn(broker: &Arc<Broker>, post: Sender<Message>, json: bool) -> io::Result<Self> {
        let (door, childs_door) = Wire::pair()?;
        let pulse =
            Arc::new(rustix::event::eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        let process = std::process::Command::new(OWN_PROGRAM)
            .arg0("dinrail")
            .arg(scanner::SUBCOMMAND)
            .args(json.then_some("--json"))
            .stdin(OwnedFd::from(childs_door.0))
            .spawn()?;
        let providers = u32::try_from(broker.site().providers.len()).unwrap_or(u32::MAX);
        let child = Self {
            pid: process.id(),
            gone: false,
            process: Some(process),
            door: door.into(),
            pulse,
            scan_thread: None,
            silence: Duration::ZERO,
            start_by: Instant::now() + STARTUP + STARTUP_PER_PROVIDER * providers,
        };
        child.door.0.set_write_timeout(Some(Duration::from_millis(1)))?;
        broker.attend(child.pid, child.door.clone(), child.pulse.clone(), post)?;
        Ok(child)
    }

    /// A child that cannot take a command is frozen or dead, and its pulse will show that.
    pub fn command(&self, command: &Command) {
        let _ = self.door.send(command);
    }

    pub fn expect_pulse(&mut self, thread: i32) {
        self.scan_thread = Some(thread);
    }

    pub fn is_scanning(&self) -> bool {
        self.scan_thread.is_some()
    }

    pub fn take_pulse(&mut self, stall_after: Duration) -> Pulse {
        if rustix::io::read(&*self.pulse, &mut [0; 8]).is_ok() {
            self.silence = Duration::ZERO;
            return Pulse::Beating;
        }
        let Some(thread) = self.scan_thread else {
            return if Instant::now() < self.start_by { Pulse::Awaited } else { Pulse::Stopped };
        };
        let interval = check_interval(stall_after);
        self.silence += interval;
        let overdue = self.silence + interval / 2 > stall_after;
        if overdue
            && (self.silence > stall_after * BUSY_MACHINE || !self.waits_for_the_machine(thread))
        {
            // It may have scanned, and gone back to sleep, while we looked.
            if rustix::io::read(&*self.pulse, &mut [0; 8]).is_err() {
                return Pulse::Stopped;
            }
            self.silence = Duration::ZERO;
        }
        Pulse::Awaited
    }

    fn waits_for_the_machine(&self, thread: i32) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/task/{thread}/stat", self.pid))
            .unwrap_or_default();
        status.rsplit_once(") ").is_some_and(|(_, fields)| fields.starts_with(['R', 'D']))
    }

    pub fn kill(&mut self) {
        if let Some(process) = &mut self.process {
            let _ = process.kill();
        }
    }

    /// How it ended, if it has.
    pub fn reap(mut self) -> Option<String> {
        self.process.take_if(|_| self.gone)?.wait().ok().map(|status| status.to_string())
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.kill();
        match self.process.take() {
            Some(mut process) if self.gone => drop(process.wait()),
            // With a thread stuck in the kernel, it may never end.
            Some(mut process) => drop(
                std::thread::Builder::new().name("reaper".into()).spawn(move || process.wait()),
            ),
            None => {}
        }
    }
}
