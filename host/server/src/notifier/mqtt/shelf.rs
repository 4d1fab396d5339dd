//! What the broker should retain, and what of that it has yet to be sent.
//!
//! A debt names only its item. So it takes no room to speak of, and is paid with the newest state.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use dinrail_control::items::{Caption, ItemId, ItemState};
use dinrail_control::store;
use serde::{Deserialize, Serialize};

use super::hub::Hub;
use super::outbox::{Parcel, Purpose};

#[derive(Default)]
pub(super) struct Shelf {
    pub(super) items: BTreeMap<ItemId, Entry>,
    /// The topics that should be retained.
    wanted: BTreeSet<String>,
    /// Those that may be retained, and should not be.
    leftovers: BTreeSet<String>,
    debts: BTreeSet<Debt>,
    unsaved: bool,
}

pub(super) struct Entry {
    pub(super) state: ItemState,
    pub(super) caption: Caption,
    /// Its topic and payload for Home Assistant.
    pub(super) discovery: Option<(String, String)>,
}

/// In the order that they are paid.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Debt {
    Clearing(String),
    State(ItemId),
    Discovery(ItemId),
}

/// Kept in the state folder, to clear the topics of items that go while the host is off.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    broker: String,
    retained: BTreeSet<String>,
}

impl Record {
    pub(super) fn load(file: &Path) -> Result<Self, String> {
        store::load(file).map_err(|error| error.to_string())
    }
}

impl Shelf {
    pub(super) fn remember(&mut self, record: Record, broker: &str) {
        if record.broker == broker {
            // A broker ends the connection over a topic with a wildcard.
            let is_sound = |topic: &String| !topic.is_empty() && rumqttc::valid_topic(topic);
            self.wanted = record.retained.into_iter().filter(is_sound).collect();
        }
    }

    /// What there is to save, if that has changed.
    pub(super) fn record(&mut self, broker: impl ToString) -> Option<Record> {
        let record =
            || Record { broker: broker.to_string(), retained: &self.wanted | &self.leftovers };
        std::mem::take(&mut self.unsaved).then(record)
    }

    /// Follows a change in the set of items, or in what they are.
    pub(super) fn settle(&mut self, hub: &Hub, rediscovered: Vec<ItemId>) {
        let states = self.items.keys().filter(|_| hub.settings.retain);
        let discoveries = self.items.values().filter_map(|entry| entry.discovery.as_ref());
        let wanted: BTreeSet<String> = states
            .map(|item| hub.topics.state(item))
            .chain(discoveries.map(|(topic, _)| topic.clone()))
            .collect();
        let gone = &self.wanted - &wanted;
        self.debts.extend(gone.iter().cloned().map(Debt::Clearing));
        self.debts.extend(rediscovered.into_iter().map(Debt::Discovery));
        self.leftovers = &(&self.leftovers | &gone) - &wanted;
        self.unsaved |= self.wanted != wanted;
        self.wanted = wanted;
    }

    pub(super) fn owe_everything(&mut self) {
        self.debts.extend(self.leftovers.iter().cloned().map(Debt::Clearing));
        for (item, entry) in &self.items {
            self.debts.insert(Debt::State(item.clone()));
            self.debts.extend(entry.discovery.as_ref().map(|_| Debt::Discovery(item.clone())));
        }
    }

    pub(super) fn pay_one(&mut self, hub: &Hub) -> Option<Parcel> {
        std::iter::from_fn(|| self.debts.pop_first()).find_map(|debt| match debt {
            Debt::Clearing(topic) => (self.leftovers.contains(&topic))
                .then(|| Parcel::retained(topic.clone(), Vec::new(), Purpose::Clearing(topic))),
            Debt::State(item) => Some(hub.state_parcel(&self.items.get(&item)?.state)),
            Debt::Discovery(item) => {
                let (topic, payload) = self.items.get(&item)?.discovery.clone()?;
                Some(Parcel::retained(topic, payload.into(), Purpose::Upkeep))
            }
        })
    }

    /// The broker has confirmed it.
    pub(super) fn note_cleared(&mut self, topic: &str) {
        self.unsaved |= self.leftovers.remove(topic);
    }
}
