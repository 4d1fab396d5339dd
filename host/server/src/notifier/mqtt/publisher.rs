//! Turns the site's events into parcels, and keeps the shelf and the mirrors of this host current.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use dinrail_control::items::{Caption, ItemId};
use dinrail_control::{Caller, DebtState, store, unix_time};
use dinrail_host::Event;
use serde_json::json;

use super::home_assistant;
use super::hub::Hub;
use super::outbox::Parcel;
use super::shelf::{Entry, Record, Shelf};
use crate::debts::OverdueDebts;
use crate::eva;
use crate::notifier::feed::Feed;
use crate::notifier::message::Message;

pub(super) struct Publisher {
    hub: Arc<Hub>,
    feed: Feed,
    debts: OverdueDebts,
    /// `None` if what is there cannot be read, and so must not be replaced.
    file: Option<PathBuf>,
}

impl Publisher {
    pub(super) fn new(hub: &Arc<Hub>) -> Result<Self, String> {
        let context = &hub.context;
        let file = context.control.state_dir().join(format!("mqtt-{}.json", context.name));
        let file = match Record::load(&file) {
            Ok(record) => {
                hub.shelf.lock().remember(record, &hub.settings.broker.to_string());
                Some(file)
            }
            Err(why) => {
                tracing::warn!("notifier {} cannot clear earlier items: {why}", context.name);
                None
            }
        };
        let (feed, debts) = (Feed::of_every_subject(context)?, OverdueDebts::new(&context.control));
        Ok(Self { hub: hub.clone(), feed, debts, file })
    }

    pub(super) fn run(mut self) {
        while self.pass_on(Duration::MAX) {}
        self.hub.is_finished.store(true, Ordering::Release);
    }

    /// Deals with what comes within `patience`, and says whether more will.
    pub(super) fn pass_on(&mut self, patience: Duration) -> bool {
        let Some(mut messages) = self.feed.next(patience) else { return false };
        let hub = &*self.hub;
        // What came from this broker is there already.
        let mirrors = hub.context.services.fleet.mirrors_on(hub);
        let is_echo = |item: &ItemId| mirrors.iter().any(|mirror| mirror == item.first_level());
        messages.retain(|message| match message {
            Message::State(state) => !is_echo(&state.id),
            Message::Action(action) => !is_echo(&action.item),
            _ => true,
        });
        let wanted = messages.iter().filter(|message| hub.context.subscriptions.wants(message));
        let parcels: Vec<Parcel> = wanted.filter_map(|message| parcel(hub, message)).collect();
        self.debts.update(&hub.context.control);
        let host_topics = debt_topics(hub, self.debts.list());

        let (mut source, mut shelf) = (hub.source.lock(), hub.shelf.lock());
        let restocked = stock(&mut shelf, &messages);
        let debts_changed = shelf.set_host_topics(host_topics);
        if restocked {
            describe(&mut shelf, hub);
        } else if debts_changed {
            shelf.settle(hub, Vec::new());
        }
        hub.outbox.add(parcels);
        source.follow(hub, &shelf, &messages, restocked);
        let record = shelf.record(&hub.settings.broker);
        drop((source, shelf));

        if restocked || messages.iter().any(changes_the_site) {
            hub.has_news.store(true, Ordering::Relaxed);
            hub.context.services.fleet.take_up_links(hub);
        }
        if let Some((record, file)) = record.zip(self.file.as_ref())
            && let Err(error) = store::save(file, &record)
        {
            tracing::warn!("notifier {}: {error}", hub.context.name);
        }
        true
    }
}

fn parcel(hub: &Hub, message: &Message) -> Option<Parcel> {
    let topics = &hub.topics;
    let (topic, fields, time) = match message {
        Message::State(state) => return Some(hub.state_parcel(state)),
        Message::Removed(_) => return None,
        Message::Action(action) => {
            let time = action.times.get(&action.status).copied().unwrap_or_else(unix_time);
            (topics.action(&action.item), eva::action(action), time)
        }
        Message::Log(line) => (topics.log(), line.record(&hub.context.host), line.time),
        Message::Server { event, time } => (topics.server_events(), json!({ "e": event }), *time),
        Message::Provider { provider, event, time } => {
            (topics.provider_events(provider), json!(event), *time)
        }
    };
    Some(hub.parcel(message.subject(), topic, fields, time))
}

/// The retained topics that tell of `debts`, with their payloads.
fn debt_topics(hub: &Hub, debts: &[DebtState]) -> BTreeMap<String, String> {
    if debts.is_empty() {
        return BTreeMap::new();
    }
    let list = (hub.topics.debts(), json!({ "debts": debts }).to_string());
    home_assistant::debts_discovery(hub).into_iter().chain([list]).collect()
}

fn changes_the_site(message: &Message) -> bool {
    matches!(
        message,
        Message::Server { .. } | Message::Provider { event: Event::Provider { .. }, .. }
    )
}

/// Says whether any item may have come, gone or become another.
fn stock(shelf: &mut Shelf, messages: &[Message]) -> bool {
    let mut restocked = false;
    for message in messages {
        match message {
            Message::State(state) => match shelf.items.get_mut(&state.id) {
                Some(entry) => entry.state.clone_from(state),
                None => {
                    let (caption, discovery) = (Caption::default(), None);
                    let entry = Entry { state: state.clone(), caption, discovery };
                    shelf.items.insert(state.id.clone(), entry);
                    restocked = true;
                }
            },
            Message::Removed(item) => restocked |= shelf.items.remove(item).is_some(),
            Message::Server { event: "restart" | "reload", .. } => restocked = true,
            _ => {}
        }
    }
    restocked
}

fn describe(shelf: &mut Shelf, hub: &Hub) {
    let (control, caller) = (&hub.context.control, Caller::local());
    let channels = hub.settings.home_assistant.as_ref().map(|_| control.channels(&caller));
    let channels: HashMap<&str, _> =
        channels.iter().flatten().map(|channel| (channel.name.as_str(), channel)).collect();
    let mut rediscovered = Vec::new();
    for definition in control.item_definitions(&caller) {
        let Some(entry) = shelf.items.get_mut(&definition.id) else { continue };
        entry.caption = Caption::from(&definition);
        let channel = definition.channels.first().and_then(|name| channels.get(name.as_str()));
        let discovery = home_assistant::discovery(hub, &definition, channel.copied());
        if entry.discovery != discovery {
            entry.discovery = discovery;
            rediscovered.push(definition.id);
        }
    }
    shelf.settle(hub, rediscovered);
}
