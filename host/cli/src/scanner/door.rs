//! The scan process's way to its guardian.

use std::io::{self, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::time::Duration;

use dinrail_control::{Error, Result};
use dinrail_exchange::{Binding, Table, Wire};
use dinrail_host::grant::{self, DeviceError, Node, Opener};
use dinrail_host::plugin::Shelf;
use serde::de::DeserializeOwned;

use super::program::Introduction;
use crate::protocol::{Briefing, Command, Notice, OpenError, Request};

pub struct Door(Wire);

pub struct Welcome {
    pub state_dir: PathBuf,
    pub pulse: OwnedFd,
    pub lock: OwnedFd,
    pub listener: UnixListener,
    pub program: Option<Introduction>,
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
            program: wire.receive::<bool>()?.then(|| receive_program(&wire)).transpose()?,
            briefing: receive_briefing(&wire)?,
        })
    }

    /// Returns once the guardian has it. If the guardian is dead, [`Self::command`] says so.
    pub fn tell(&self, notice: Notice) {
        let _ = self.ask(&Request::Tell(notice)).and_then(|wire| wire.receive::<()>());
    }

    /// Returns whether the next scan process will know of this binding.
    pub fn remember(&self, place: usize, binding: Binding) -> bool {
        let noted = self.ask(&Request::Remember(place, binding)).and_then(|wire| wire.receive());
        noted.unwrap_or(false)
    }

    pub fn command(&self) -> io::Result<Command> {
        self.0.receive()
    }

    /// Has the guardian prepare a new site, and tells it whether `apply` took that.
    pub fn reload<T>(
        &self,
        text: Option<&str>,
        apply: impl FnOnce(Briefing) -> Result<T>,
    ) -> Result<T> {
        let wire = self.ask(&Request::Reload(text.map(String::from))).map_err(lost)?;
        answer::<()>(&wire)?;
        let outcome = receive_briefing(&wire).map_err(lost).and_then(apply);
        wire.send(&outcome.is_ok()).map_err(lost)?;
        answer::<()>(&wire)?;
        outcome
    }

    pub fn all_plugins(&self) -> Result<Shelf> {
        let wire = self.ask(&Request::AllPlugins).map_err(lost)?;
        let mut shelf = answer(&wire)?;
        receive_code(&wire, &mut shelf).map_err(lost)?;
        Ok(shelf)
    }

    pub fn install(
        &self,
        component: &[u8],
        signature: Option<&str>,
        id: Option<&str>,
    ) -> Result<String> {
        let (signature, id) = (signature.map(String::from), id.map(String::from));
        let wire = self.ask(&Request::Install { signature, id }).map_err(lost)?;
        // If the guardian stops reading, its answer says why.
        let _ = (&wire.0).write_all(component).and_then(|()| wire.0.shutdown(Shutdown::Write));
        answer(&wire)
    }

    pub fn remove(&self, id: &str) -> Result<()> {
        answer(&self.ask(&Request::Remove(id.into())).map_err(lost)?)
    }

    pub fn discover(&self, nexus: Option<Duration>) -> Result<Vec<serde_json::Value>> {
        answer(&self.ask(&Request::Discover(nexus)).map_err(lost)?)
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

fn answer<T: DeserializeOwned>(wire: &Wire) -> Result<T> {
    wire.receive().map_err(lost)?
}

fn lost(error: io::Error) -> Error {
    Error::Failed(format!("the guardian did not answer: {error}"))
}

fn receive_program(wire: &Wire) -> io::Result<Introduction> {
    Ok(Introduction {
        lifeline: Wire(wire.receive_fd()?.into()),
        table: Table::join(wire.receive_fd()?)?,
        bindings: wire.receive()?,
    })
}

fn receive_briefing(wire: &Wire) -> io::Result<Briefing> {
    let mut briefing: Briefing = wire.receive()?;
    receive_code(wire, &mut briefing.shelf).map(|()| briefing)
}

fn receive_code(wire: &Wire, shelf: &mut Shelf) -> io::Result<()> {
    for stocked in &mut shelf.stocked {
        let code = wire.receive_fd()?.into();
        // SAFETY: the guardian, which started this process, sends each plugin's own code in this order.
        #[allow(unsafe_code)]
        unsafe {
            stocked.attach(code);
        }
    }
    Ok(())
}
