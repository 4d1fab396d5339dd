//! Keeps track of which channels exist, and gives the scan its roster.

mod lookup;

use std::collections::{HashMap, HashSet};
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::Thread;

use super::shared::Shared;
use crate::channel::{Cell, Feed, Generation, Home, Interruption, Kind, Layout};
use crate::plan::PlannedProvider;
use crate::scan::{Board, LiveLink, Port, Roster, Source};
use crate::site::{self, Problem, Site, SiteError};
use crate::time;

pub(super) struct Wiring {
    site: Arc<Site>,
    /// By provider. One whose channels are not known yet has none.
    ports: HashMap<String, Arc<Port>>,
    homes: HashMap<String, Arc<Home>>,
    /// By full name, and then by kind. A cell lives as long as a port or a handle has it.
    cells: HashMap<Arc<str>, [Weak<Cell>; 4]>,
    /// By the output that each writes.
    links: HashMap<String, Arc<LiveLink>>,
    /// By output: the name of the `Writer` that has it, while there is one.
    writers: HashMap<String, Weak<str>>,
    /// By output: how its safe value contradicts its grant's.
    contradicted: HashMap<String, String>,
    /// What was worked out before this host began was meant for another.
    first_generation: Generation,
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
            writers: HashMap::new(),
            contradicted: HashMap::new(),
            first_generation: Generation(time::now()),
            told: HashSet::new(),
        }
    }

    pub(super) fn site(&self) -> &Arc<Site> {
        &self.site
    }

    /// Refuses a site whose links would write outputs that the program has claimed.
    pub(super) fn admits(&self, site: &Site) -> Result<(), SiteError> {
        let claimed = |link: &&site::Link| self.is_claimed(&link.to);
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

    /// The site stops or starts.
    pub(super) fn interrupt_all(&self) {
        self.outputs().for_each(|cell| cell.interrupt(Interruption::Pause));
    }

    /// Interrupts those of a provider's outputs that `picked` chooses by name.
    pub(super) fn interrupt(
        &self,
        provider: &str,
        picked: impl Fn(&str) -> bool,
        cause: Interruption,
    ) {
        let outputs = self.ports.get(provider).into_iter();
        let outputs = outputs.flat_map(|port| port.outputs().iter().zip(port.layout.outputs()));
        outputs
            .filter(|(_, output)| picked(&output.name))
            .for_each(|(cell, _)| cell.interrupt(cause));
    }

    /// Gives a provider a port for `layout`, in place of the one that it had.
    pub(super) fn attach(
        &mut self,
        PlannedProvider { settings, contradictions, .. }: &PlannedProvider,
        layout: Arc<Layout>,
        board: &Arc<Board>,
        thread: &Arc<OnceLock<Thread>>,
    ) -> Result<Arc<Port>, Problem> {
        let safe = settings.safe_values(&layout)?;
        let provider = &settings.name;
        let cells: Vec<_> = layout
            .channels()
            .iter()
            .map(|channel| self.cell(provider, &channel.name, channel.kind))
            .collect();
        // A handle may have gone on writing while its channel was away.
        let present = self.ports.get(provider);
        let returns = |cell: &&Arc<Cell>| {
            cell.port.load(Ordering::Relaxed) != 0 && !present.is_some_and(|port| port.serves(cell))
        };
        cells.iter().filter(returns).for_each(|cell| cell.interrupt(Interruption::Removal));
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
        let contradicted = |it: &crate::Contradiction| {
            (format!("{provider}.{}", it.output), it.problem.cause.clone())
        };
        self.contradicted.extend(contradictions.iter().map(contradicted));
        self.ports.insert(provider.clone(), port.clone());
        Ok(port)
    }

    pub(super) fn detach(&mut self, provider: &str) {
        if let Some(port) = self.ports.remove(provider) {
            for cell in &port.cells {
                self.contradicted.remove(&*cell.name);
                if port.serves(cell) {
                    cell.interrupt(Interruption::Removal);
                }
            }
            port.abandon();
        }
    }

    /// Hands the scan everything as it now stands.
    pub(super) fn publish(&mut self, shared: &Shared) {
        shared.board.change(|| self.roster(shared));
    }

    fn roster(&mut self, shared: &Shared) -> Roster {
        self.cells.retain(|_, cells| cells.iter().any(|cell| cell.strong_count() > 0));
        let site = self.site.clone();
        let mut earlier = std::mem::take(&mut self.links);
        for link in &site.links {
            match self.resolve(link, earlier.get(&link.to)) {
                Ok(Some(live)) => {
                    let same = earlier.remove(&link.to).filter(|earlier| earlier.is_same(&live));
                    self.links.insert(link.to.clone(), same.unwrap_or_else(|| live.into()));
                }
                Ok(None) => {}
                Err(problem) if self.told.insert(link.to.clone()) => shared.warn(problem),
                Err(_) => {}
            }
        }
        earlier.values().for_each(|link| link.withdraw());
        // What a client wrote must not show through a link whose source is not there yet.
        let targets: HashSet<&str> = site.links.iter().map(|link| link.to.as_str()).collect();
        for cell in self.outputs() {
            let linked = targets.contains(&*cell.name);
            if cell.linked.swap(linked, Ordering::AcqRel) != linked {
                cell.withdraw();
            }
        }
        Roster {
            period: time::nanos(site.scan.period),
            read_deadline: time::nanos(site.scan.read_deadline),
            ports: self.ports_in_order().cloned().collect(),
            links: site.links.iter().filter_map(|link| self.links.get(&link.to).cloned()).collect(),
        }
    }

    /// `None` until both providers have declared their channels. Its output is safe meanwhile.
    fn resolve(
        &self,
        link: &site::Link,
        earlier: Option<&Arc<LiveLink>>,
    ) -> Result<Option<LiveLink>, Problem> {
        let layout_of = |provider: &str| self.ports.get(provider).map(|port| &*port.layout);
        link.check(layout_of)?;
        let cell = |channel| self.declared(channel).ok().map(|(cell, _)| cell.clone());
        let Some(to) = cell(&link.to) else { return Ok(None) };
        let from = if link.is_mirrored() {
            // A feed that carries on keeps its value, so that the output does not blink.
            let digital = to.kind.is_digital();
            let fits = |feed: &&Feed| feed.source() == link.from && feed.is_digital() == digital;
            let kept = earlier.and_then(|earlier| earlier.feed()).filter(fits).cloned();
            Some(Source::Mirrored(kept.unwrap_or_else(|| Feed::new(&link.from, digital))))
        } else {
            cell(&link.from).map(Source::Input)
        };
        let safe = link.to.split_once('.').and_then(|(provider, name)| {
            let port = self.ports.get(provider)?;
            port.safe[port.layout.index_of(name)?.checked_sub(port.layout.input_count())?]
        });
        Ok(from.map(|from| LiveLink::new(link, from, to, safe)))
    }

    pub(super) fn feeds(&self) -> Vec<Feed> {
        self.links.values().filter_map(|link| link.feed().cloned()).collect()
    }

    fn ports_in_order(&self) -> impl Iterator<Item = &Arc<Port>> {
        self.site.providers.iter().filter_map(|provider| self.ports.get(&provider.name))
    }

    fn outputs(&self) -> impl Iterator<Item = Arc<Cell>> {
        let cells = self.cells.values().flatten().filter_map(Weak::upgrade);
        cells.filter(|cell| cell.kind.is_output())
    }

    fn find(&self, name: &str) -> impl Iterator<Item = Arc<Cell>> {
        self.cells.get(name).into_iter().flatten().filter_map(Weak::upgrade)
    }

    fn is_claimed(&self, name: &str) -> bool {
        self.find(name).any(|cell| cell.claimed.load(Ordering::Acquire))
    }

    fn home(&mut self, provider: &str) -> Arc<Home> {
        self.homes.entry(provider.into()).or_default().clone()
    }

    fn cell(&mut self, provider: &str, name: &str, kind: Kind) -> Arc<Cell> {
        let name: Arc<str> = format!("{provider}.{name}").into();
        let found = self.find(&name).find(|cell| cell.kind == kind);
        found.unwrap_or_else(|| {
            let cell =
                Arc::new(Cell::new(name.clone(), kind, self.home(provider), self.first_generation));
            self.cells.entry(name).or_default()[kind as usize] = Arc::downgrade(&cell);
            cell
        })
    }
}
