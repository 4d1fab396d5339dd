//! Keeps every item up to date. One thread sleeps until an item is due, and while any item has
//! channels, another passes on their changes. With nothing to do, neither wakes.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Weak};
use std::time::Instant;

use dinrail_host::event::Subscription;
use dinrail_host::{Event, Host};
use parking_lot::{Condvar, Mutex};

use super::item::{Context, Item};
use super::ledger::{Ending, Ledger};
use super::sensor::Reading;
use super::spec::Spec;
use super::{Definitions, ItemId, ItemKind, wiring};
use crate::control::spawn;
use crate::notices::Notices;
use crate::{Notice, Result};

pub(super) struct Shared {
    pub(super) engine: Mutex<Engine>,
    /// An action may have ended.
    pub(super) progress: Condvar,
    rescheduled: Condvar,
}

pub(super) struct Engine {
    pub(super) definitions: Definitions,
    /// The named items, and those channels' own units that have been given an action.
    pub(super) items: HashMap<ItemId, Item>,
    pub(super) ledger: Ledger,
    host: Arc<Host>,
    /// The items that use each channel, or each provider's only one.
    users: HashMap<String, Vec<ItemId>>,
    agenda: BTreeSet<(Instant, ItemId)>,
    listening: bool,
    closed: bool,
}

impl Shared {
    pub(super) fn start(host: Arc<Host>, notices: Notices) -> Result<Arc<Self>> {
        let engine = Engine {
            definitions: Definitions::default(),
            items: HashMap::new(),
            ledger: Ledger::new(notices),
            host,
            users: HashMap::new(),
            agenda: BTreeSet::new(),
            listening: false,
            closed: false,
        };
        let shared = Arc::new(Self {
            engine: engine.into(),
            progress: Condvar::new(),
            rescheduled: Condvar::new(),
        });
        let timed = shared.clone();
        spawn("items", move || timed.keep_time())?;
        Ok(shared)
    }

    /// Changes the engine, and wakes whoever that concerns.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut Engine) -> T) -> T {
        let mut engine = self.engine.lock();
        let due = engine.next_due();
        let outcome = change(&mut engine);
        if engine.next_due() != due || engine.closed {
            self.rescheduled.notify_one();
        }
        self.progress.notify_all();
        outcome
    }

    pub(super) fn close(&self) {
        self.change(|engine| {
            engine.items.clear();
            engine.closed = true;
        });
    }

    /// `locked` picks the units that an operator has disabled.
    pub(super) fn redefine(
        self: &Arc<Self>,
        engine: &mut Engine,
        definitions: Definitions,
        locked: &dyn Fn(&ItemId) -> bool,
    ) -> Result<()> {
        let wired = definitions.items.iter().any(|spec| !spec.circuit.is_empty());
        // Subscribed before the first reading, so that no change falls between the two.
        let events = (wired && !engine.listening).then(|| engine.host.subscribe());
        engine.redefine(definitions, locked);
        if let Some(events) = events {
            let shared = Arc::downgrade(self);
            spawn("item-inputs", move || listen(events, &shared))?;
            engine.listening = true;
        }
        Ok(())
    }

    fn keep_time(&self) {
        let mut engine = self.engine.lock();
        while !engine.closed {
            match engine.agenda.first().cloned() {
                None => self.rescheduled.wait(&mut engine),
                Some((due, _)) if due > Instant::now() => {
                    self.rescheduled.wait_until(&mut engine, due);
                }
                Some((_, id)) => {
                    engine.refresh(&id, None);
                    self.progress.notify_all();
                    parking_lot::MutexGuard::bump(&mut engine);
                }
            }
        }
    }
}

fn listen(events: Subscription, shared: &Weak<Shared>) {
    for event in events {
        let goes_on = |engine: &mut Engine| {
            engine.note(&event);
            engine.listening = !engine.users.is_empty();
            engine.listening
        };
        if !shared.upgrade().is_some_and(|shared| shared.change(goes_on)) {
            return;
        }
    }
    // The host has shut down, which ends every action.
    if let Some(shared) = shared.upgrade() {
        shared.change(|engine| engine.reconnect(|_| true));
    }
}

impl Engine {
    /// Does something to an item, if there is one, and then brings it up to date.
    pub(super) fn with<T>(
        &mut self,
        id: &ItemId,
        operation: impl FnOnce(&mut Item, &mut Context) -> T,
    ) -> Option<T> {
        let mut context =
            Context { host: &self.host, ledger: &mut self.ledger, now: Instant::now() };
        let outcome = operation(self.items.get_mut(id)?, &mut context);
        self.refresh(id, None);
        Some(outcome)
    }

    /// Makes sure that a channel's own unit is there, with the channel's present state.
    pub(super) fn admit(&mut self, spec: Spec) {
        let (id, host) = (spec.definition.id.clone(), &self.host);
        let item = self.items.entry(id.clone()).or_insert_with(|| Item::new(spec.into(), host));
        item.wiring.connect(host);
        self.refresh(&id, None);
    }

    fn refresh(&mut self, id: &ItemId, change: Option<Reading>) {
        let Some(item) = self.items.get_mut(id) else { return };
        if let Some(due) = item.due {
            self.agenda.remove(&(due, id.clone()));
        }
        item.refresh(
            &mut Context { host: &self.host, ledger: &mut self.ledger, now: Instant::now() },
            change,
        );
        self.agenda.extend(item.due.map(|due| (due, id.clone())));
    }

    fn next_due(&self) -> Option<Instant> {
        self.agenda.first().map(|(due, _)| *due)
    }

    fn note(&mut self, event: &Event) {
        match event {
            Event::Channel { name, value, quality, .. } => {
                let users =
                    [name, provider_of(name)].into_iter().filter_map(|name| self.users.get(name));
                for id in users.flatten().cloned().collect::<Vec<_>>() {
                    let Some(item) = self.items.get_mut(&id) else { continue };
                    if !item.wiring.is_complete() {
                        item.wiring.connect(&self.host);
                    }
                    // From the event, a debounce learns even of a bounce that is over by now.
                    let change = match (id.kind(), item.spec.circuit.inputs.as_slice()) {
                        (ItemKind::Sensor, [only]) if only.channel == **name => {
                            Some(wiring::reading(only, *value, *quality))
                        }
                        _ => None,
                    };
                    self.refresh(&id, change);
                }
            }
            Event::Provider { name, .. } => self.reconnect(|channel| provider_of(channel) == name),
            Event::Mode { .. } | Event::Dropped { provider: None, .. } => self.reconnect(|_| true),
            _ => {}
        }
    }

    /// Reads anew each item that has one of these channels.
    fn reconnect(&mut self, concerned: impl Fn(&str) -> bool) {
        let users = self.users.iter().filter(|(channel, _)| concerned(channel));
        for id in users.flat_map(|(_, users)| users).cloned().collect::<BTreeSet<_>>() {
            self.with(&id, |item, context| item.wiring.connect(context.host));
        }
    }

    fn redefine(&mut self, definitions: Definitions, locked: &dyn Fn(&ItemId) -> bool) {
        let specs: HashMap<&ItemId, &Arc<Spec>> =
            definitions.items.iter().map(|spec| (&spec.definition.id, spec)).collect();
        let goes = |id: &ItemId, item: &mut Item| match (item.spec.definition.named, specs.get(id))
        {
            (true, Some(spec)) => spec.circuit != item.spec.circuit,
            (true, None) | (false, Some(_)) => true,
            (false, None) => !item.actor.is_busy(),
        };
        // What is given up goes safe before anything else can be given it.
        for (id, mut item) in self.items.extract_if(goes) {
            let why = "its item was changed or removed";
            let mut context =
                Context { host: &self.host, ledger: &mut self.ledger, now: Instant::now() };
            item.abandon(Ending::Terminated(why.into()), why, &mut context);
            self.agenda.retain(|(_, due)| *due != id);
            if item.spec.definition.named && !specs.contains_key(&id) {
                self.ledger.notices.publish([Notice::ItemRemoved { id }]);
            }
        }

        self.users.clear();
        for spec in &definitions.items {
            let id = &spec.definition.id;
            for terminal in spec.circuit.terminals() {
                self.users.entry(terminal.channel.clone()).or_default().push(id.clone());
            }
            let is_new = !self.items.contains_key(id);
            self.items.entry(id.clone()).or_insert_with(|| Item::new(spec.clone(), &self.host));
            self.with(id, |item, context| {
                if is_new || spec.acting.enabled != item.spec.acting.enabled {
                    item.enable(spec.acting.enabled && !locked(id), context);
                }
                item.spec = spec.clone();
                item.wiring.connect(context.host);
            });
        }
        self.definitions = definitions;
    }
}

fn provider_of(channel: &str) -> &str {
    channel.split_once('.').map_or(channel, |(provider, _)| provider)
}
