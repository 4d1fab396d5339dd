//! Connects mirrors with the notifiers that they use. A reload can restart either without the other.
//!
//! The lock on the mirrors is never taken while one of a hub's is held.

use std::collections::BTreeMap;
use std::sync::Arc;

use dinrail_control::Control;
use dinrail_control::items::{ActionRequest, Courier, ItemId, Mirror, Uuid};
use parking_lot::Mutex;

use super::follower::Follower;
use super::mirror::Settings;
use super::presence::NO_BROKER;
use super::wire::{self, Envelope, Reply};
use crate::notifier::mqtt::hub::Hub;
use crate::{FleetHost, HostState};

/// Clones share everything.
#[derive(Clone, Default)]
pub(crate) struct Switchboard {
    /// Each by its name in the site file.
    mirrors: Arc<Mutex<BTreeMap<String, Follower>>>,
    hubs: Arc<Mutex<BTreeMap<String, Arc<Hub>>>>,
}

/// Dropping it takes a notifier or a mirror off the switchboard.
pub(in crate::notifier::mqtt) enum Plug {
    Notifier(Arc<Hub>),
    Mirror(Switchboard, String),
}

/// The way to one mirror, for the control layer.
struct Line(Switchboard, Settings);

impl Switchboard {
    pub(in crate::notifier::mqtt) fn plug_in(&self, hub: &Arc<Hub>) -> Plug {
        self.hubs.lock().insert(hub.context.name.clone(), hub.clone());
        Plug::Notifier(hub.clone())
    }

    pub(super) fn add_mirror(&self, settings: &Settings, control: &Arc<Control>) -> Plug {
        let courier = Arc::new(Line(self.clone(), settings.clone()));
        let items = Mirror::new(control, &settings.name, courier);
        self.mirrors.lock().insert(settings.name.clone(), Follower::new(settings.clone(), items));
        Plug::Mirror(self.clone(), settings.name.clone())
    }

    pub(super) fn each_mirror(&self, hub: &Hub, mut visit: impl FnMut(&mut Follower)) {
        for mirror in self.mirrors.lock().values_mut() {
            if mirror.settings.notifier == hub.context.name {
                visit(mirror);
            }
        }
    }

    pub(in crate::notifier::mqtt) fn mirrors_on(&self, hub: &Hub) -> Vec<String> {
        let mut names = Vec::new();
        self.each_mirror(hub, |mirror| names.push(mirror.settings.name.clone()));
        names
    }

    pub(in crate::notifier::mqtt) fn tend(&self, hub: &Hub) {
        self.each_mirror(hub, |mirror| mirror.tend(hub));
    }

    pub(in crate::notifier::mqtt) fn take_up_links(&self, hub: &Hub) {
        self.each_mirror(hub, Follower::take_up_links);
    }

    /// One that cannot be read shows as a missing number, or as silence.
    pub(in crate::notifier::mqtt) fn deliver(&self, hub: &Hub, from: &str, payload: &[u8]) {
        let Ok(reply) = wire::decode::<Envelope<Reply>>(payload) else { return };
        if let Some(mirror) = self.mirrors.lock().get_mut(&reply.mirror)
            && mirror.settings.notifier == hub.context.name
            && mirror.settings.host == from
            && !hub.context.is_stopped()
        {
            mirror.receive(reply, payload.len());
        }
    }

    /// Every host that has announced itself or is mirrored, by notifier and name.
    pub(crate) fn hosts(&self) -> Vec<FleetHost> {
        let hubs: Vec<Arc<Hub>> = self.hubs.lock().values().cloned().collect();
        let announced = hubs.iter().flat_map(|hub| hub.roster.lock().list(hub));
        let mut hosts: BTreeMap<_, _> =
            announced.map(|host| ((host.notifier.clone(), host.name.clone()), host)).collect();
        for mirror in self.mirrors.lock().values() {
            let Settings { notifier, host, .. } = &mirror.settings;
            let unknown = || {
                let reason = Some("it has not announced itself".into());
                FleetHost::new(host, notifier, HostState::Stale, reason)
            };
            let host = hosts.entry((notifier.clone(), host.clone())).or_insert_with(unknown);
            host.mirrors.push(mirror.status());
        }
        hosts.into_values().collect()
    }
}

impl Drop for Plug {
    fn drop(&mut self) {
        match self {
            Self::Notifier(hub) => {
                hub.context.services.fleet.hubs.lock().remove(&hub.context.name);
                hub.lose_the_fleet();
            }
            Self::Mirror(switchboard, name) => drop(switchboard.mirrors.lock().remove(name)),
        }
    }
}

impl Line {
    fn call(
        &self,
        call: impl FnOnce(&mut Follower, &Hub) -> Result<(), String>,
    ) -> Result<(), String> {
        let Self(switchboard, Settings { name, notifier, .. }) = self;
        let hub = switchboard.hubs.lock().get(notifier).cloned();
        let outcome = match (switchboard.mirrors.lock().get_mut(name), hub) {
            (Some(mirror), Some(hub)) => call(mirror, &hub),
            _ => Err(NO_BROKER.into()),
        };
        outcome.map_err(|why| format!("mirror {name}: {why}"))
    }
}

impl Courier for Line {
    fn act(&self, item: ItemId, request: ActionRequest) -> Result<(), String> {
        self.call(|mirror, hub| mirror.act(hub, item, request))
    }

    fn terminate(&self, action: Uuid) -> Result<(), String> {
        self.call(|mirror, hub| mirror.terminate(hub, action))
    }
}
