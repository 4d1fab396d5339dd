//! What the broker should retain, and what of that it has yet to be sent.
//!
//! What is unsent is kept only by name. So it takes no room to speak of, and goes out at its newest.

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
    /// The retained topics that belong to no item, with their payloads.
    host_topics: BTreeMap<String, String>,
    /// The topics that should be retained.
    wanted: BTreeSet<String>,
    /// Those that may be retained, and should not be.
    leftovers: BTreeSet<String>,
    unsent: BTreeSet<Unsent>,
    unsaved: bool,
}

pub(super) struct Entry {
    pub(super) state: ItemState,
    pub(super) caption: Caption,
    /// Its topic and payload for Home Assistant.
    pub(super) discovery: Option<(String, String)>,
}

/// In the order that they are sent.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Unsent {
    Clearing(String),
    HostTopic(String),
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

    /// Says whether they have changed, and the shelf must [settle](Self::settle).
    pub(super) fn set_host_topics(&mut self, topics: BTreeMap<String, String>) -> bool {
        let before = std::mem::replace(&mut self.host_topics, topics);
        let fresh = self.host_topics.iter().filter(|(topic, it)| before.get(*topic) != Some(it));
        self.unsent.extend(fresh.map(|(topic, _)| Unsent::HostTopic(topic.clone())));
        before != self.host_topics
    }

    /// Follows a change in the set of items or of the host's topics, or in what the items are.
    pub(super) fn settle(&mut self, hub: &Hub, rediscovered: Vec<ItemId>) {
        let states = self.items.keys().filter(|_| hub.settings.retain);
        let discoveries = self.items.values().filter_map(|entry| entry.discovery.as_ref());
        let wanted: BTreeSet<String> = states
            .map(|item| hub.topics.state(item))
            .chain(discoveries.map(|(topic, _)| topic.clone()))
            .chain(self.host_topics.keys().cloned())
            .collect();
        let gone = &self.wanted - &wanted;
        self.unsent.extend(gone.iter().cloned().map(Unsent::Clearing));
        self.unsent.extend(rediscovered.into_iter().map(Unsent::Discovery));
        self.leftovers = &(&self.leftovers | &gone) - &wanted;
        self.unsaved |= self.wanted != wanted;
        self.wanted = wanted;
    }

    pub(super) fn resend_everything(&mut self) {
        self.unsent.extend(self.leftovers.iter().cloned().map(Unsent::Clearing));
        self.unsent.extend(self.host_topics.keys().cloned().map(Unsent::HostTopic));
        for (item, entry) in &self.items {
            self.unsent.insert(Unsent::State(item.clone()));
            self.unsent.extend(entry.discovery.as_ref().map(|_| Unsent::Discovery(item.clone())));
        }
    }

    pub(super) fn next_parcel(&mut self, hub: &Hub) -> Option<Parcel> {
        std::iter::from_fn(|| self.unsent.pop_first()).find_map(|unsent| match unsent {
            Unsent::Clearing(topic) => (self.leftovers.contains(&topic))
                .then(|| Parcel::retained(topic.clone(), Vec::new(), Purpose::Clearing(topic))),
            Unsent::HostTopic(topic) => {
                let payload = self.host_topics.get(&topic)?.clone();
                Some(Parcel::retained(topic, payload.into(), Purpose::Upkeep))
            }
            Unsent::State(item) => Some(hub.state_parcel(&self.items.get(&item)?.state)),
            Unsent::Discovery(item) => {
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
