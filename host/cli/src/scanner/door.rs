//! The scan process's way to its guardian.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::PathBuf;

use dinrail_host::grant::{self, DeviceError, Node, Opener};

use crate::protocol::{Briefing, Command, Notice, OpenError, Refusal, Request};
use crate::wire::Wire;

pub struct Door(Wire);

pub struct Welcome {
    pub state_dir: PathBuf,
    pub pulse: OwnedFd,
    pub lock: OwnedFd,
    pub listener: UnixListener,
    pub briefing: Briefing,
}

impl Door {
    pub fn from_stdin() -> io::Result<Self> {
        Ok(Self(Wire(io::stdin().as_fd().try_clone_to_owned()?.into())))
    }

    pub fn hello(&self) -> io::Result<Welcome> {
        let wire = self.ask(&Request::Hello)?;
        Ok(Welcome {
            state_dir: wire.receive()?,
            pulse: wire.receive_fd()?,
            lock: wire.receive_fd()?,
            listener: wire.receive_fd()?.into(),
            briefing: receive_briefing(&wire)?,
        })
    }

    /// Returns once the guardian has it. If the guardian is dead, [`Self::command`] says so.
    pub fn tell(&self, notice: Notice) {
        let _ = self.ask(&Request::Tell(notice)).and_then(|wire| wire.receive::<()>());
    }

    pub fn command(&self) -> io::Result<Command> {
        self.0.receive()
    }

    /// Has the guardian read the site anew, and tells it whether `apply` took that.
    pub fn reload<T>(
        &self,
        apply: impl FnOnce(Briefing) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let wire = self.ask(&Request::Reload)?;
        wire.receive::<Result<(), Refusal>>()?.map_err(Refusal::into_error)?;
        let outcome = apply(receive_briefing(&wire)?);
        wire.send(&outcome.is_ok())?;
        wire.receive::<()>()?;
        outcome
    }

    fn ask(&self, request: &Request) -> io::Result<Wire> {
        let (ours, theirs) = Wire::pair()?;
        self.0.send_fd(theirs.0)?;
        ours.send(request)?;
        Ok(ours)
    }
}

impl Opener for Door {
    fn open(&self, node: &Node) -> grant::Result<OwnedFd> {
        let lost =
            |error| DeviceError::Unavailable(format!("the guardian did not open it: {error}"));
        let wire = self.ask(&Request::Open(node.clone())).map_err(lost)?;
        wire.receive::<Result<(), OpenError>>().map_err(lost)?.map_err(|OpenError(error)| error)?;
        wire.receive_fd().map_err(lost)
    }
}

fn receive_briefing(wire: &Wire) -> io::Result<Briefing> {
    let mut briefing: Briefing = wire.receive()?;
    for stocked in &mut briefing.shelf.stocked {
        let code = wire.receive_fd()?.into();
        // SAFETY: the guardian, which started this process, sends each plugin's own code in this order.
        #[allow(unsafe_code)]
        unsafe {
            stocked.attach(code);
        }
    }
    Ok(briefing)
}
