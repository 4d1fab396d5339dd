//! One scan process, from the guardian's side: starting it, taking its pulse, ending it.

use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use dinrail_exchange::Wire;
use dinrail_host::site::RealTime;
use rustix::event::EventfdFlags;

use super::stall::StallDetector;
use super::{Broker, Message};
use crate::loading::OWN_PROGRAM;
use crate::protocol::Command;
use crate::scanner;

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
    real_time: RealTime,
    /// From when it is about to scan.
    stall: Option<StallDetector>,
    stall_cause: Option<&'static str>,
    start_by: Instant,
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
            real_time: broker.site().scan.real_time.clone(),
            stall: None,
            stall_cause: None,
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
        self.stall = Some(StallDetector::new(self.pid, thread, self.real_time.clone()));
    }

    pub fn is_scanning(&self) -> bool {
        self.stall.is_some()
    }

    pub fn take_pulse(&mut self, stall_after: Duration) -> Pulse {
        let has_scanned = || rustix::io::read(&*self.pulse, &mut [0; 8]).is_ok();
        let Some(stall) = &mut self.stall else {
            return if Instant::now() < self.start_by { Pulse::Awaited } else { Pulse::Stopped };
        };
        if !has_scanned() {
            let Some(cause) = stall.note_silence(stall_after) else { return Pulse::Awaited };
            // It may have scanned while we looked.
            if !has_scanned() {
                self.stall_cause = Some(cause);
                return Pulse::Stopped;
            }
        }
        stall.note_scan();
        Pulse::Beating
    }

    pub fn kill(&mut self) {
        if let Some(process) = &mut self.process {
            let _ = process.kill();
        }
    }

    /// How it ended, if it has. A stall is logged only now, since the safe values come first.
    pub fn reap(mut self) -> Option<String> {
        if let Some(cause) = self.stall_cause {
            tracing::error!("the scan thread {cause}");
        }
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
