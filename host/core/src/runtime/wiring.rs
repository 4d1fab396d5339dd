//! Keeps track of which channels exist and who writes them, and gives the scan its roster.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::Thread;

use super::Error;
use super::shared::Shared;
use crate::channel::{self, Cell, Home, Kind, Layout, Output};
use crate::scan::{Board, LiveLink, Port, Roster};
use crate::site::{self, Problem, Site, SiteError, suggest};
use crate::time;

pub(super) struct Wiring {
    site: Arc<Site>,
    /// By provider. One whose channels are not known yet has none.
    ports: HashMap<String, Arc<Port>>,
    homes: HashMap<String, Arc<Home>>,
    /// By full name. A cell lives as long as a port or a handle has it.
    cells: HashMap<Arc<str>, Weak<Cell>>,
    /// By the output that each writes.
    links: HashMap<String, Arc<LiveLink>>,
    told: HashSet<String>,
}

impl Wiring {
    pub(super) fn new(site: Arc<Site>) -> Self {
        Self {
            site,
            ports: HashMap::new(),
            homes: HashMap::new(),
            cells: HashMap::new(),
            links: HashMap::new(),
            told: HashSet::new(),
        }
    }

    pub(super) fn site(&self) -> &Arc<Site> {
        &self.site
    }

    /// Refuses a site whose links would write outputs that the program has claimed.
    pub(super) fn admits(&self, site: &Site) -> Result<(), SiteError> {
        let claimed = |link: &&site::Link| {
            self.find(&link.to).is_some_and(|cell| cell.claimed.load(Ordering::Acquire))
        };
        let problem = |link: &site::Link| {
            link.to_place.problem(
                format!("{} already has a writer, the program", link.to),
                "remove this link",
            )
        };
        SiteError::unless_empty(site.links.iter().filter(claimed).map(problem).collect())
    }

    pub(super) fn set_site(&mut self, site: Arc<Site>) {
        self.site = site;
        self.told.clear();
    }

    /// Gives a provider a port for `layout`, in place of the one that it had.
    pub(super) fn attach(
        &mut self,
        settings: &site::Provider,
        layout: Arc<Layout>,
        board: &Arc<Board>,
        thread: &Arc<OnceLock<Thread>>,
    ) -> Result<Arc<Port>, Problem> {
        let safe = settings.safe_values(&layout)?;
        let provider = &settings.name;
        let cells = layout
            .channels()
            .iter()
            .map(|channel| self.cell(provider, &channel.name, channel.kind))
            .collect();
        let port = Arc::new(Port::new(
            settings,
            layout,
            safe,
            cells,
            self.home(provider),
            board.clone(),
            thread.clone(),
        ));
        self.detach(provider);
        self.ports.insert(provider.clone(), port.clone());
        Ok(port)
    }

    pub(super) fn detach(&mut self, provider: &str) {
        if let Some(port) = self.ports.remove(provider) {
            port.abandon();
        }
    }

    /// Hands the scan everything as it now stands.
    pub(super) fn publish(&mut self, shared: &Shared) {
        self.cells.retain(|_, cell| cell.strong_count() > 0);
        let site = self.site.clone();
        let mut earlier = std::mem::take(&mut self.links);
        for link in &site.links {
            match self.resolve(link) {
                Ok(Some(live)) => {
                    let same = earlier.remove(&link.to).filter(|earlier| earlier.is_same(&live));
                    self.links.insert(link.to.clone(), same.unwrap_or_else(|| live.into()));
                }
                Ok(None) => {}
                Err(problem) if self.told.insert(link.to.clone()) => shared.warn(problem),
                Err(_) => {}
            }
        }
        shared.board.publish(Roster {
            period: time::nanos(site.scan.period),
            read_deadline: time::nanos(site.scan.read_deadline),
            ports: self.ports_in_order().cloned().collect(),
            links: site.links.iter().filter_map(|link| self.links.get(&link.to).cloned()).collect(),
        });
    }

    /// `None` until both providers have declared their channels. Its output is safe meanwhile.
    fn resolve(&self, link: &site::Link) -> Result<Option<LiveLink>, Problem> {
        let layout_of = |provider: &str| self.ports.get(provider).map(|port| &*port.layout);
        link.check(layout_of)?;
        let declared =
            |channel: &str| layout_of(channel.split_once('.')?.0).and(self.find(channel));
        Ok(declared(&link.from)
            .zip(declared(&link.to))
            .map(|(from, to)| LiveLink::new(link, from, to)))
    }

    /// The cell for a handle. Of a provider that has not declared its channels, any name is taken on trust.
    pub(super) fn resolve_channel(
        &mut self,
        full_name: &str,
        wanted: Kind,
    ) -> Result<Arc<Cell>, Error> {
        let (provider, name) = full_name.split_once('.').unwrap_or((full_name, ""));
        self.check_provider(provider)?;
        if let Some(port) = self.ports.get(provider) {
            let Some(channel) = port.layout.get(name) else {
                let fix = suggest(
                    full_name,
                    port.cells.iter().filter(|cell| cell.kind == wanted).map(|cell| &*cell.name),
                );
                return Err(Error::NotFound { what: "channel", name: full_name.into(), fix });
            };
            if channel.kind != wanted {
                return Err(Error::WrongKind {
                    name: full_name.into(),
                    actual: channel.kind,
                    wanted,
                });
            }
        }
        Ok(self.cell(provider, name, wanted))
    }

    pub(super) fn claim<T>(&mut self, name: &str, wanted: Kind) -> Result<Output<T>, Error> {
        let cell = self.resolve_channel(name, wanted)?;
        let taken = |writer| Error::Taken { name: name.into(), writer };
        match self.site.links.iter().find(|link| link.to == name) {
            Some(link) => Err(taken(format!("the link at {}", link.place))),
            None => Output::claim(cell).ok_or_else(|| taken("another handle".into())),
        }
    }

    pub(super) fn check_provider(&self, name: &str) -> Result<(), Error> {
        let mut names = self.site.providers.iter().map(|provider| provider.name.as_str());
        let all = names.clone();
        if names.any(|known| known == name) {
            Ok(())
        } else {
            Err(Error::NotFound { what: "provider", name: name.into(), fix: suggest(name, all) })
        }
    }

    pub(super) fn channels(&self) -> Vec<channel::Status> {
        let now = time::now();
        let channels =
            self.ports_in_order().flat_map(|port| port.cells.iter().zip(port.layout.channels()));
        let status = |(cell, description): (&Arc<Cell>, &channel::Description)| channel::Status {
            name: cell.name.to_string(),
            description: description.clone(),
            sample: cell.sample(now).map(|value| cell.typed(value)),
        };
        channels.map(status).collect()
    }

    fn ports_in_order(&self) -> impl Iterator<Item = &Arc<Port>> {
        self.site.providers.iter().filter_map(|provider| self.ports.get(&provider.name))
    }

    fn find(&self, name: &str) -> Option<Arc<Cell>> {
        self.cells.get(name)?.upgrade()
    }

    fn home(&mut self, provider: &str) -> Arc<Home> {
        self.homes.entry(provider.into()).or_default().clone()
    }

    fn cell(&mut self, provider: &str, name: &str, kind: Kind) -> Arc<Cell> {
        let name: Arc<str> = format!("{provider}.{name}").into();
        self.find(&name).filter(|cell| cell.kind == kind).unwrap_or_else(|| {
            let cell = Arc::new(Cell::new(name.clone(), kind, self.home(provider)));
            self.cells.insert(name, Arc::downgrade(&cell));
            cell
        })
    }
}
