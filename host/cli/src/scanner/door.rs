//! The scan process's way to its guardian, which may hang: each wait on it has a limit.

use std::cell::OnceCell;
use std::io::{self, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dinrail_control::{Error, Result};
use dinrail_exchange::{Binding, Table, Wire};
use dinrail_host::grant::socket::Names;
use dinrail_host::grant::{self, DeviceError, Node, Opener};
use dinrail_host::plugin::Shelf;
use serde::de::DeserializeOwned;

use super::program::Introduction;
use super::silence::Silence;
use crate::protocol::{Addresses, Briefing, Command, Notice, OpenError, Request};
use crate::site_lock::SiteLock;

/// How often a wait looks whether the guardian still lives.
const STEP: Duration = Duration::from_millis(10);

/// When a wait ends: once the guardian has been silent for so long, or at the latest.
#[derive(Clone, Copy)]
struct Patience {
    silence: Duration,
    total: Duration,
}

/// For a caller that can carry on with what it has.
const PROMPT: Patience = Patience { silence: Duration::from_millis(20), total: USUAL.total };
const USUAL: Patience =
    Patience { silence: Duration::from_secs(2), total: Duration::from_secs(10) };
/// For work that no output waits for, and that may include compiling.
const LONG: Patience = Patience { silence: Duration::from_secs(30), total: Duration::MAX };

pub struct Door {
    wire: Wire,
    silence: Silence,
    names: Names,
}

pub struct Welcome {
    pub state_dir: PathBuf,
    pub pulse: OwnedFd,
    pub lock: OwnedFd,
    pub listener: UnixListener,
    pub site_lock: Option<SiteLock>,
    pub program: Option<Introduction>,
    pub briefing: Briefing,
}

impl Door {
    pub fn from_stdin() -> io::Result<Arc<Self>> {
        let wire = Wire(io::stdin().as_fd().try_clone_to_owned()?.into());
        wire.0.set_write_timeout(Some(STEP))?;
        let (echo, theirs) = Wire::pair()?;
        echo.send(&Request::Echo).and_then(|()| wire.send_fd(theirs.0))?;
        Ok(Arc::new_cyclic(|door: &Weak<Self>| {
            let door = door.clone();
            let ask = move |host: &str| door.upgrade().ok_or(DeviceError::Timeout)?.look_up(host);
            Self { wire, silence: Silence::new(echo), names: Names::asking(ask) }
        }))
    }

    pub fn hello(&self) -> io::Result<Welcome> {
        let wire = self.ask(&Request::Hello, LONG)?;
        Ok(Welcome {
            state_dir: wire.receive()?,
            pulse: wire.receive_fd()?,
            lock: wire.receive_fd()?,
            listener: wire.receive_fd()?.into(),
            site_lock: wire.receive::<bool>()?.then(|| receive_site_lock(&wire)).transpose()?,
            program: {
                self.names.learn(wire.receive()?);
                wire.receive::<bool>()?.then(|| receive_program(&wire)).transpose()?
            },
            briefing: self.receive_briefing(&wire)?,
        })
    }

    /// Returns once the guardian has it, or hangs and will find it later. If the guardian is dead,
    /// [`Self::command`] says so.
    pub fn tell(&self, notice: Notice) {
        let _ = self.send(&Request::Tell(notice), USUAL).and_then(|wire| self.wait(&wire, USUAL));
    }

    /// For a thread that nothing waits for: the next notice cannot overtake this one.
    pub fn tell_in_order(&self, notice: Notice) {
        let endless = Patience { silence: Duration::MAX, ..LONG };
        let _ = self.ask(&Request::Tell(notice), endless);
    }

    /// Returns whether the next scan process will know of this binding.
    pub fn remember(&self, place: usize, binding: Binding) -> bool {
        let noted =
            self.ask(&Request::Remember(place, binding), USUAL).and_then(|wire| wire.receive());
        noted.unwrap_or(false)
    }

    pub fn command(&self) -> io::Result<Command> {
        self.wire.receive()
    }

    /// Has the guardian prepare a new site for `apply`, which calls its second argument at the commit.
    /// From then on, a scan process that follows this one gets the new site.
    pub fn reload<T>(
        &self,
        text: Option<&str>,
        apply: impl FnOnce(Briefing, &dyn Fn()) -> Result<T>,
    ) -> Result<T> {
        let wire = self.ask(&Request::Reload(text.map(String::from)), LONG).map_err(lost)?;
        answer::<()>(&wire)?;
        let told = OnceCell::new();
        let committed = || _ = told.get_or_init(|| wire.send(&true));
        let outcome =
            self.receive_briefing(&wire).map_err(lost).and_then(|it| apply(it, &committed));
        let told = told.into_inner().unwrap_or_else(|| wire.send(&false));
        told.and_then(|()| wire.send(&())).and_then(|()| self.wait(&wire, LONG)).map_err(lost)?;
        answer::<()>(&wire)?;
        outcome
    }

    pub fn all_plugins(&self) -> Result<Shelf> {
        let wire = self.ask(&Request::AllPlugins, LONG).map_err(lost)?;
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
        let wire = self.send(&Request::Install { signature, id }, LONG).map_err(lost)?;
        // If the guardian stops reading, its answer says why.
        let _ = (&wire.0).write_all(component).and_then(|()| wire.0.shutdown(Shutdown::Write));
        self.wait(&wire, LONG).map_err(lost)?;
        answer(&wire)
    }

    pub fn remove(&self, id: &str) -> Result<()> {
        answer(&self.ask(&Request::Remove(id.into()), LONG).map_err(lost)?)
    }

    pub fn discover(&self, nexus: Option<Duration>) -> Result<Vec<serde_json::Value>> {
        answer(&self.ask(&Request::Discover(nexus), LONG).map_err(lost)?)
    }

    fn look_up(&self, host: &str) -> grant::Result<Vec<std::net::IpAddr>> {
        let wire = self.ask(&Request::LookUp(host.into()), USUAL);
        let answer = wire.and_then(|wire| wire.receive::<Addresses>()).map_err(|error| {
            DeviceError::Unavailable(format!("the guardian did not look up {host}: {error}"))
        });
        answer?.map_err(|OpenError(error)| error)
    }

    fn open_with(&self, node: &Node, patience: Patience) -> io::Result<grant::Result<OwnedFd>> {
        let wire = self.ask(&Request::Open(node.clone()), patience)?;
        if let Err(OpenError(error)) = wire.receive::<Result<(), OpenError>>()? {
            return Ok(Err(error));
        }
        self.wait(&wire, patience).and_then(|()| wire.receive_fd()).map(Ok)
    }

    fn receive_briefing(&self, wire: &Wire) -> io::Result<Briefing> {
        let mut briefing: Briefing = wire.receive()?;
        briefing.files.look_up_in(self.names.clone());
        receive_code(wire, &mut briefing.shelf).map(|()| briefing)
    }

    /// Returns once the answer has begun. A guardian that is known to hang is not asked.
    fn ask(&self, request: &Request, patience: Patience) -> io::Result<Wire> {
        self.bear(Instant::now(), patience)?;
        let wire = self.send(request, patience)?;
        self.wait(&wire, patience).map(|()| wire)
    }

    fn send(&self, request: &Request, patience: Patience) -> io::Result<Wire> {
        let ((ours, theirs), began) = (Wire::pair()?, Instant::now());
        ours.0.set_read_timeout(Some(patience.silence))?;
        ours.0.set_write_timeout(Some(patience.silence))?;
        while let Err(error) = self.wire.send_fd(&theirs.0) {
            if error.kind() != io::ErrorKind::WouldBlock {
                return Err(error);
            }
            self.silence.probe();
            self.bear(began, patience)?;
        }
        drop(theirs);
        ours.send(request).map(|()| ours)
    }

    fn wait(&self, wire: &Wire, patience: Patience) -> io::Result<()> {
        let began = Instant::now();
        while !wire.is_ready_within(STEP) {
            self.bear(began, patience)?;
            self.silence.probe();
        }
        Ok(())
    }

    /// Fails once `patience` has run out.
    fn bear(&self, began: Instant, patience: Patience) -> io::Result<()> {
        if self.silence.length() >= patience.silence || began.elapsed() >= patience.total {
            return Err(io::Error::new(io::ErrorKind::TimedOut, "it seems to hang"));
        }
        Ok(())
    }
}

impl Opener for Door {
    fn open(&self, node: &Node) -> grant::Result<OwnedFd> {
        self.open_with(node, USUAL).map_err(|error| {
            DeviceError::Unavailable(format!("the guardian did not open it: {error}"))
        })?
    }

    fn open_promptly(&self, node: &Node) -> grant::Result<OwnedFd> {
        self.open_with(node, PROMPT).unwrap_or(Err(DeviceError::Timeout))
    }

    fn names(&self) -> Names {
        self.names.clone()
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

fn receive_site_lock(wire: &Wire) -> io::Result<SiteLock> {
    Ok(SiteLock { listener: wire.receive_fd()?.into(), folder: wire.receive_fd()? })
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
