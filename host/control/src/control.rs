//! A running site, as its front ends have it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dinrail_host::event::Subscription;
use dinrail_host::site::SiteError;
use dinrail_host::{Event, Host, Mode, Plan, ScanStats, Site};
use parking_lot::Mutex;
use serde::Serialize;

use crate::audit::Audit;
use crate::items::{self, ItemState, Items, Mirrors};
use crate::mode::SavedMode;
use crate::notices::Notices;
use crate::providers::Journal;
use crate::tokens::{self, Tokens};
use crate::{
    AuditEntry, Caller, Error, Keys, Notice, Result, Role, Simulator, Steward, Subscriber,
};

/// The control layer's own tables of a site file.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(crate) items: items::Definitions,
}

impl Settings {
    /// Reads them, with no plugin loaded.
    pub fn parse(site: &Site) -> Result<Self, SiteError> {
        Ok(Self { items: items::Definitions::parse(site)? })
    }

    /// Checks them against the channels that `plan` knows of.
    pub fn check(&self, plan: &Plan) -> Result<(), SiteError> {
        self.items.check(plan)
    }

    /// Each output that a link or an item writes, with that writer's name and line.
    pub fn writers(&self, plan: &Plan) -> HashMap<String, String> {
        let items = self.items.written(plan).into_iter();
        items::link_writers(plan)
            .chain(items.map(|(channel, writer, _)| (channel, writer)))
            .collect()
    }

    /// The items that the site file names.
    pub fn items(&self) -> impl Iterator<Item = &items::Definition> {
        self.items.all()
    }
}

/// The scan as a whole.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ScanState {
    /// Whether the site is in run or in stop.
    pub mode: Mode,
    /// From one scan to the next.
    pub period_us: u64,
    /// Whether its devices are simulated.
    pub simulated: bool,
    /// How it has kept time.
    #[serde(flatten)]
    pub stats: ScanStats,
}

/// Its methods may block for as long as a provider or a disk does, so async code calls them from a
/// blocking thread.
pub struct Control {
    pub(crate) this: Weak<Self>,
    pub(crate) host: Arc<Host>,
    pub(crate) items: Items,
    pub(crate) mirrors: Mirrors,
    pub(crate) notices: Notices,
    pub(crate) journal: Journal,
    pub(crate) steward: Arc<dyn Steward>,
    pub(crate) simulator: Option<Arc<dyn Simulator>>,
    /// Held from reading the site's text until its change is saved.
    pub(crate) changing: Mutex<()>,
    pub(crate) tokens: Tokens,
    /// `None` for a simulated site.
    pub(crate) saved_mode: Option<Arc<SavedMode>>,
    #[cfg(feature = "eva")]
    pub(crate) templates: Mutex<Arc<crate::eva::Templates>>,
    started: Instant,
    state_dir: PathBuf,
    keys: Keys,
    audit: Audit,
    /// Whether a thread passes on the host's events. With no subscriber, the scan is spared that.
    relaying: Arc<Mutex<bool>>,
}

impl Control {
    /// Takes charge of `host`. `events` is a subscription from before it started.
    pub fn start(
        host: Arc<Host>,
        events: Subscription,
        settings: Settings,
        state_dir: &Path,
        steward: Arc<dyn Steward>,
        simulator: Option<Arc<dyn Simulator>>,
    ) -> Result<Arc<Self>> {
        let notices = Notices::default();
        let file = simulator.is_none().then(|| state_dir.join("items.json"));
        let items = Items::start(host.clone(), notices.clone(), settings.items, file)?;
        let journal = Journal::keep(events)?;
        let saved_mode =
            simulator.is_none().then(|| SavedMode::keep(&host, state_dir)).transpose()?;
        Ok(Arc::new_cyclic(|this| Self {
            this: this.clone(),
            items,
            mirrors: Mirrors::default(),
            journal,
            host,
            notices,
            steward,
            simulator,
            changing: Mutex::default(),
            tokens: Tokens::default(),
            #[cfg(feature = "eva")]
            templates: Mutex::default(),
            started: Instant::now(),
            state_dir: state_dir.into(),
            keys: Keys::in_folder(state_dir),
            audit: Audit::in_folder(state_dir),
            saved_mode,
            relaying: Arc::default(),
        }))
    }

    /// The host itself, with no rights checked: for a front end that the site file gives its rights.
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// Where a front end may keep files.
    pub fn state_dir(&self) -> &Path {
        &self.state_dir
    }

    /// How long this process has run the site.
    pub fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    /// The holder of `secret`, a key or a token, calling from `address`.
    pub fn authenticate(&self, secret: &str, address: IpAddr) -> Result<Caller> {
        let caller = if secret.starts_with(tokens::PREFIX) {
            let holder = self.tokens.holder(&crate::keys::hash(secret), Instant::now());
            holder.and_then(|holder| self.keys.renew(&holder, Some(address)))
        } else {
            self.keys.authenticate(secret, address)
        };
        caller.inspect_err(|error| {
            self.audit.record("(unknown)", Some(address), "sign in", Some(&error.to_string()))
        })
    }

    /// Checks a caller again, as a stream or a session must: its key may have been revoked. With
    /// `address`, it now calls from there.
    pub fn renew(&self, caller: &Caller, address: Option<IpAddr>) -> Result<Caller> {
        if let Some(token) = &caller.token {
            self.tokens.holder(token, Instant::now())?;
        }
        self.keys.renew(caller, address)
    }

    /// Does `operation`, which checks the caller's rights, and records `what` with its outcome.
    pub fn audited<T>(
        &self,
        caller: &Caller,
        what: impl AsRef<str>,
        operation: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let outcome = operation();
        let refused = outcome.as_ref().err().map(Error::to_string);
        self.audit.record(&caller.name, caller.address, what.as_ref(), refused.as_deref());
        outcome
    }

    /// For reading: it leaves a line only if `allowed` is a refusal.
    pub fn permitted(&self, caller: &Caller, what: &str, allowed: Result<()>) -> Result<()> {
        allowed.or_else(|refusal| self.audited(caller, what, || Err(refusal)))
    }

    /// The last `count` lines of the audit log, oldest first.
    pub fn audit_log(&self, caller: &Caller, count: usize) -> Result<Vec<AuditEntry>> {
        self.permitted(caller, "read the audit log", caller.needs(Role::Admin))?;
        Ok(self.audit.last(count))
    }

    /// The mode, and how the scan has kept time.
    pub fn scan(&self) -> ScanState {
        ScanState {
            mode: self.host.mode(),
            period_us: self.host.site().scan.period.as_micros() as u64,
            simulated: self.simulator.is_some(),
            stats: self.host.stats(),
        }
    }

    /// Every notice from now on, of which at most `capacity` wait. [`Notice::is_visible_to`] says
    /// which a caller may see.
    pub fn subscribe(&self, capacity: usize) -> Result<Subscriber> {
        let mut relaying = self.relaying.lock();
        let subscriber = self.notices.subscribe(capacity);
        if !*relaying {
            let (events, notices, flag) =
                (self.host.subscribe(), self.notices.clone(), Arc::downgrade(&self.relaying));
            spawn("relay", move || relay(events, &notices, &flag))?;
            *relaying = true;
        }
        Ok(subscriber)
    }
}

fn relay(mut events: Subscription, notices: &Notices, relaying: &Weak<Mutex<bool>>) {
    const BATCH: usize = 512;
    while !events.has_ended() {
        let first = events.next_within(Duration::from_secs(1));
        let rest = std::iter::from_fn(|| events.next_within(Duration::ZERO)).take(BATCH);
        notices.publish(
            first
                .into_iter()
                .chain(rest)
                .flat_map(|event| {
                    let item = ItemState::of_event(&event).map(Notice::Item);
                    match event {
                        Event::Dropped { provider: None, count, .. } => {
                            [Some(Notice::Dropped { count }), None]
                        }
                        event => [Some(Notice::Host(event)), item],
                    }
                })
                .flatten(),
        );

        let Some(relaying) = relaying.upgrade() else { return };
        let mut relaying = relaying.lock();
        if !notices.has_subscribers() {
            *relaying = false;
            return;
        }
    }
}

pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    let thread = std::thread::Builder::new().name(name.into()).spawn(work);
    thread.map(drop).map_err(|error| dinrail_host::Error::Thread(error).into())
}
