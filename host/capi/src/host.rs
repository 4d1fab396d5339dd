//! The host's processes, from the program's side: starting them, asking them, ending them.

use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::process::Child;
use std::time::Duration;

use dinrail_exchange::{Failure, Moment, Outcome, Status, VERSION, Wire};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::launch::Launch;

const POLL: Duration = Duration::from_millis(2);
pub(crate) const ENDED: &str = "the host has ended; close the site to learn why";

/// Dropping it ends the host.
pub(crate) struct Host {
    /// `None` once it has been ended.
    guardian: Option<Child>,
    lifeline: Wire,
    /// The process that started it. A forked copy of this must leave it alone.
    owner: u32,
    /// How long it may take to answer, or to end.
    pub(crate) patience: Duration,
}

impl Host {
    /// Returns once it is known to be of our version, and has been given the table.
    pub(crate) fn start(launch: &Launch, table: OwnedFd, patience: Duration) -> Outcome<Self> {
        let (lifeline, theirs) = Wire::pair()?;
        lifeline.0.set_write_timeout(Some(patience))?;
        let mut command = launch.command();
        let spawned = command.stdin(OwnedFd::from(theirs.0)).spawn();
        let executable = command.get_program().display().to_string();
        // It holds the other end of the lifeline.
        drop(command);
        let unfit = |problem: String| {
            Status::Failed.because(format!(
                "{executable} {problem}; install dinrail {VERSION}, or name its binary in \
                 DINRAIL_EXECUTABLE or options.executable"
            ))
        };
        let guardian = spawned.map_err(|error| unfit(format!("cannot be started: {error}")))?;
        let mut host =
            Self { guardian: Some(guardian), lifeline, owner: std::process::id(), patience };

        let problem = match receive::<String>(&host.lifeline, Moment::now() + patience) {
            Ok(Some(version)) if version == VERSION => match host.lifeline.send_fd(table) {
                Ok(()) => return Ok(host),
                Err(error) => format!("does not listen: {error}"),
            },
            Ok(Some(version)) => format!("is version {version:?}"),
            Ok(None) | Err(_) => "does not answer as dinrail does".into(),
        };
        // It has no table, so it has not started the site.
        host.reap(Moment::now());
        Err(unfit(problem))
    }

    pub(crate) fn check_owner(&self) -> Outcome {
        let forked = "only the process that opened a site can use it; open it after the fork";
        if std::process::id() == self.owner { Ok(()) } else { Err(Status::Invalid.because(forked)) }
    }

    /// It neither waits nor allocates.
    pub(crate) fn has_ended(&self) -> bool {
        self.lifeline.is_ready_within(Duration::ZERO)
    }

    /// A scan process that dies over a request leaves it to the next.
    pub(crate) fn ask<T: DeserializeOwned>(&self, request: &impl Serialize) -> Outcome<T> {
        self.check_owner()?;
        let deadline = Moment::now() + self.patience;
        while !self.has_ended() {
            let (ours, theirs) = Wire::pair()?;
            ours.send(request)?;
            // If this fails, `ours` is at its end too.
            let _ = self.lifeline.send_fd(theirs.0);
            match receive(&ours, deadline)? {
                Some(answer) => return answer,
                None if Moment::now() < deadline => std::thread::sleep(POLL),
                None => return Err(late()),
            }
        }
        Err(Status::Ended.because(ENDED))
    }

    /// Gives the host's own last word, which is a failure if an output may not be safe.
    pub(crate) fn end(&mut self) -> Outcome {
        if self.guardian.is_none() || self.check_owner().is_err() {
            return Ok(());
        }
        let deadline = Moment::now() + self.patience;
        // Unlike closing it, this gets through though a forked child has the socket too.
        let _ = self.lifeline.0.shutdown(Shutdown::Write);
        let last_word = receive(&self.lifeline, deadline);
        self.reap(deadline);
        last_word.ok().flatten().unwrap_or_else(|| {
            Err(Status::Failed.because(
                "the host was killed before it could confirm the safe state; run `dinrail safe` \
                 on the site file",
            ))
        })
    }

    /// Kills the guardian if it is still there at `deadline`. Its scan process then goes safe and exits.
    fn reap(&mut self, deadline: Moment) {
        let Some(mut guardian) = self.guardian.take() else { return };
        // An error means that the program has reaped it, so its id may be another's by now.
        while matches!(guardian.try_wait(), Ok(None)) {
            if Moment::now() >= deadline {
                return drop(guardian.kill().and_then(|()| guardian.wait()));
            }
            std::thread::sleep(POLL);
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = self.end();
    }
}

/// `None` if the other side has gone without sending one.
fn receive<T: DeserializeOwned>(wire: &Wire, deadline: Moment) -> Outcome<Option<T>> {
    if !wire.is_ready_within(deadline - Moment::now()) {
        return Err(late());
    }
    wire.0.set_read_timeout(Some((deadline - Moment::now()).max(POLL)))?;
    Ok(wire.receive().ok())
}

fn late() -> Failure {
    Status::Late.because("the host did not answer within options.setup_timeout_ms")
}
