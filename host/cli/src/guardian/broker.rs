//! Does for the confined scan process what it cannot do itself: reading the site file and the
//! plugins, opening devices, and looking up names.
//!
//! The broker trusts nothing that the child says. It opens only what the site file, as the guardian
//! itself read it, grants.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use dinrail_control::Error;
use dinrail_exchange::Wire;
use dinrail_host::grant::{DeviceError, Node, Opener};
use dinrail_host::plugin::Shelf;
use dinrail_host::site::Staged;
use dinrail_host::{Mode, Rank, Site};
use parking_lot::Mutex;

use super::edition::Edition;
use super::rescue::Devices;
use super::{Message, Program, installer};
use crate::loading;
use crate::protocol::{Addresses, Briefing, Notice, OpenError, Request, World};
use crate::site_lock::SiteLock;
use crate::state_dir::Claim;

/// A sound child has at most one request in progress for each of its threads.
const CONVERSATIONS: usize = 4096;
/// After this long the child gets the last good addresses, and asks again later.
const NAME_SERVER: Duration = Duration::from_secs(2);

pub struct Broker {
    pub devices: Devices,
    claim: Claim,
    site_lock: Option<SiteLock>,
    program: Option<Arc<Program>>,
    running: Mutex<Arc<Edition>>,
    /// During a reload: the new edition until the commit, and then the old one.
    candidate: Mutex<Option<Arc<Edition>>>,
    reloading: Mutex<()>,
    mode: Mutex<Option<Mode>>,
    conversations: AtomicUsize,
}

impl Broker {
    pub fn new(
        edition: Arc<Edition>,
        devices: Devices,
        claim: Claim,
        site_lock: Option<SiteLock>,
        program: Option<Arc<Program>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            devices,
            claim,
            site_lock,
            program,
            running: edition.into(),
            candidate: Mutex::default(),
            reloading: Mutex::default(),
            mode: Mutex::default(),
            conversations: 0.into(),
        })
    }

    pub fn site(&self) -> Arc<Site> {
        self.running.lock().site.clone()
    }

    /// Every site whose outputs the child may be driving.
    pub fn sites(&self) -> Vec<Arc<Site>> {
        self.editions().map(|edition| edition.site.clone()).collect()
    }

    fn editions(&self) -> impl Iterator<Item = Arc<Edition>> {
        let candidate = self.candidate.lock();
        std::iter::once(self.running.lock().clone()).chain(candidate.clone())
    }

    /// A crash must not end a stop.
    pub fn remember(&self, mode: Mode) {
        *self.mode.lock() = Some(mode);
    }

    pub fn remove_socket(&self) {
        self.claim.remove_socket();
    }

    /// Looks for the plugins again, since a child could not start with those that it was given.
    pub fn restock(self: &Arc<Self>) {
        let broker = self.clone();
        let _ = std::thread::Builder::new().name("restock".into()).spawn(move || {
            if let Some(_reloading) = broker.reloading.try_lock()
                && let Ok(edition) = Edition::new(broker.site())
            {
                *broker.running.lock() = edition;
            }
        });
    }

    /// Serves the child behind `door` until the door closes.
    pub fn attend(
        self: &Arc<Self>,
        pid: u32,
        door: Arc<Wire>,
        pulse: Arc<OwnedFd>,
        post: Sender<Message>,
    ) -> io::Result<()> {
        let broker = self.clone();
        self.devices.debts.listen_to(pid);
        std::thread::Builder::new().name("door".into()).spawn(move || {
            broker.site().scan.real_time.enter(Rank::Guardian);
            loop {
                match door.receive_fd() {
                    Ok(socket) => {
                        broker.converse(Wire(socket.into()), pid, pulse.clone(), post.clone())
                    }
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => break,
                    Err(error) => tracing::warn!("{error}"),
                }
            }
            let _ = post.send(Message::Gone(pid));
        })?;
        Ok(())
    }

    fn converse(
        self: &Arc<Self>,
        wire: Wire,
        pid: u32,
        pulse: Arc<OwnedFd>,
        post: Sender<Message>,
    ) {
        let broker = self.clone();
        let answer = move || {
            let _ = wire.receive().and_then(|request| match request {
                Request::Hello => broker.greet(&wire, &pulse),
                Request::Echo => loop {
                    wire.send(&wire.receive::<()>()?)?;
                },
                Request::LookUp(host) => wire.send(&broker.look_up(&host)),
                Request::Open(node) => broker.open(&wire, &node),
                Request::Reload(text) => broker.reload(&wire, text.as_deref()),
                Request::AllPlugins => broker.list_plugins(&wire),
                Request::Install { signature, id } => {
                    let (signature, id) = (signature.as_deref(), id.as_deref());
                    wire.send(&installer::install(&broker.site(), &wire.0, signature, id))
                }
                Request::Discover(nexus) => wire.send(&installer::discover(&broker.site(), nexus)),
                Request::Remove(id) => wire.send(&installer::remove(&broker.site(), &id)),
                Request::Remember(place, binding) => wire
                    .send(&broker.program.as_ref().is_some_and(|it| it.remember(place, binding))),
                Request::Tell(Notice::Debts(debts)) => {
                    broker.devices.debts.hear(pid, debts);
                    wire.send(&())
                }
                Request::Tell(notice) => {
                    let _ = post.send(Message::Notice(pid, notice));
                    wire.send(&())
                }
            });
            broker.conversations.fetch_sub(1, Ordering::Relaxed);
        };
        let room = self.conversations.fetch_add(1, Ordering::Relaxed) < CONVERSATIONS;
        if !room || std::thread::Builder::new().name("broker".into()).spawn(answer).is_err() {
            self.conversations.fetch_sub(1, Ordering::Relaxed);
        }
    }

    fn greet(&self, wire: &Wire, pulse: &OwnedFd) -> io::Result<()> {
        wire.send(&self.claim.path)?;
        wire.send_fd(pulse)?;
        wire.send_fd(&self.claim.lock)?;
        wire.send_fd(&self.claim.listener)?;
        wire.send(&self.site_lock.is_some())?;
        if let Some(SiteLock { listener, folder }) = &self.site_lock {
            wire.send_fd(listener).and_then(|()| wire.send_fd(folder))?;
        }
        wire.send(&self.devices.names.known())?;
        wire.send(&self.program.is_some())?;
        self.program.iter().try_for_each(|program| program.introduce(wire))?;
        let edition = self.running.lock().clone();
        self.brief(wire, &edition)
    }

    fn brief(&self, wire: &Wire, Edition { site, shelf, files }: &Edition) -> io::Result<()> {
        let (path, text, mode) = (site.path.clone(), site.text.clone(), *self.mode.lock());
        let (files, debts, world) = (files.clone(), self.devices.debts.all(), self.devices.world);
        wire.send(&Briefing { path, text, shelf, files, mode, debts, world })?;
        send_code(wire, shelf)
    }

    fn list_plugins(&self, wire: &Wire) -> io::Result<()> {
        let mut search = loading::search(Some(&self.site()));
        search.wanted = None;
        let shelf = search.stock().map_err(|error| Error::Failed(error.to_string()));
        wire.send(&shelf)?;
        shelf.map_or(Ok(()), |shelf| send_code(wire, &shelf))
    }

    fn look_up(&self, host: &str) -> Addresses {
        let owed = || {
            self.devices
                .debts
                .former_grants()
                .iter()
                .any(|it| it.scope.host().is_some_and(|it| it == host))
        };
        let reached = self.editions().any(|it| it.reaches(host)) || owed();
        if self.devices.world != World::Real || !reached {
            return Err(OpenError(DeviceError::Denied(format!("the site does not reach {host}"))));
        }
        self.devices.names.resolve_afresh(host, Instant::now() + NAME_SERVER).map_err(OpenError)
    }

    fn open(&self, wire: &Wire, node: &Node) -> io::Result<()> {
        let granted =
            self.sites().iter().any(|site| {
                site.grants().any(|grant| grant.scope.covers(node))
                    || site.modbus_ports.iter().any(|port| port.covers(node))
            }) || self.devices.debts.former_grants().iter().any(|grant| grant.scope.covers(node));
        let opened = if self.devices.world != World::Real {
            Err(DeviceError::Denied("a simulated site opens no real device".into()))
        } else if granted {
            self.devices.lines.open(node)
        } else {
            Err(DeviceError::Denied("the site file no longer grants this".into()))
        };
        match opened {
            Ok(descriptor) => {
                wire.send(&Ok::<(), OpenError>(())).and_then(|()| wire.send_fd(descriptor))
            }
            Err(error) => wire.send(&Err::<(), _>(OpenError(error))),
        }
    }

    fn reload(&self, wire: &Wire, text: Option<&str>) -> io::Result<()> {
        let _reloading = self.reloading.lock();
        let before = self.site();
        let (edition, staged) = match Edition::after(&before, text) {
            Ok(next) => next,
            Err(error) => return wire.send(&Err::<(), _>(error)),
        };
        wire.send(&Ok::<(), Error>(()))?;
        // If the child dies on the way, the rescue needs both sites, and then forgets this one.
        *self.candidate.lock() = Some(edition.clone());
        self.brief(wire, &edition)?;
        let mut saved = Ok(());
        if wire.receive()? {
            if edition.site.watchdog != before.watchdog {
                tracing::warn!("[watchdog] changes only when dinrail is started again");
            }
            let mut candidate = self.candidate.lock();
            *candidate = Some(std::mem::replace(&mut *self.running.lock(), edition));
            drop(candidate);
            saved = staged.map_or(Ok(()), Staged::commit);
        }
        wire.receive::<()>()?;
        self.forget_candidate();
        wire.send(&saved.map_err(|error| {
            Error::Conflict(format!("the change is in effect, but is not saved: {error}"))
        }))
    }

    pub fn forget_candidate(&self) {
        let (site, Devices { debts, lines, .. }) = (self.site(), &self.devices);
        let mut candidate = self.candidate.lock();
        candidate.iter().for_each(|other| debts.outlast(&other.site, &site));
        *candidate = None;
        drop(candidate);
        lines.keep_only(site.grants().chain(&debts.former_grants()));
    }
}

fn send_code(wire: &Wire, shelf: &Shelf) -> io::Result<()> {
    shelf
        .stocked
        .iter()
        .filter_map(|stocked| stocked.code())
        .try_for_each(|code| wire.send_fd(code))
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};
    use std::os::unix::net::UnixListener;

    use serde_json::json;

    use super::*;

    #[test]
    fn it_opens_only_what_the_site_file_grants() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        let files = root.join("files");
        fs::create_dir(&files).unwrap();
        for name in ["files/level", "files/secret", "level"] {
            fs::write(root.join(name), name).unwrap();
        }
        let text = "[provider.tank]\nplugin = 'absent'\ngrant.files = { sysfs = 'files', read = ['level'] }";
        let site = Site::parse(text, root.join("site.toml")).unwrap();
        let [real, simulated] = [World::Real, World::Simulated].map(|world| {
            let claim = Claim {
                path: root.clone(),
                lock: tempfile::tempfile().unwrap(),
                listener: UnixListener::bind(root.join(format!("{world:?}"))).unwrap(),
            };
            let edition = Edition::new(site.clone().into()).unwrap();
            Broker::new(edition, Devices::new(world, Arc::default()), claim, None, None)
        });
        assert!(matches!(real.look_up("localhost"), Err(OpenError(DeviceError::Denied(_)))));

        let open = |broker: &Broker, root: &std::path::Path, path: &str, direction: &str| {
            let node =
                json!({ "Sysfs": { "root": root, "path": path, "want": { "File": direction } } });
            let (ours, theirs) = Wire::pair().unwrap();
            broker.open(&theirs, &serde_json::from_value(node).unwrap()).unwrap();
            let answer = ours.receive::<Result<(), OpenError>>().unwrap();
            answer
                .map(|()| File::from(ours.receive_fd().unwrap()))
                .map_err(|OpenError(error)| error)
        };
        assert!(matches!(open(&simulated, &files, "level", "Read"), Err(DeviceError::Denied(_))));
        let granted = open(&real, &files, "level", "Read").unwrap();
        assert_eq!(io::read_to_string(&granted).unwrap(), "files/level");
        assert!(granted.set_len(0).is_err(), "it is open for writing");

        for (root, path, direction) in [
            (&files, "level", "Write"),
            (&files, "secret", "Read"),
            (&files, "../level", "Read"),
            (&files, "level/../secret", "Read"),
            (&root, "level", "Read"),
        ] {
            let outcome = open(&real, root, path, direction);
            assert!(
                matches!(outcome, Err(DeviceError::Denied(_))),
                "{direction} {path}: {outcome:?}"
            );
        }
    }
}
