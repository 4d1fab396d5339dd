//! What the threads of one running notifier share, and where incoming messages go.
//!
//! Locks are taken in the order of the fields.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::SyncSender;

use dinrail_control::items::{ItemState, Uuid};
use parking_lot::Mutex;
use rumqttc::Publish;
use serde_json::{Value as Json, json};

use super::commands::Command;
use super::fleet::{Roster, Source};
use super::outbox::{Outbox, Parcel, Purpose};
use super::settings::Settings;
use super::shelf::Shelf;
use super::topics::{Subscribed, Topics};
use crate::eva;
use crate::notifier::{Context, Subject};

pub(super) struct Hub {
    pub(super) context: Context,
    pub(super) settings: Settings,
    pub(super) topics: Topics,
    /// Tells this run of the notifier from others under the same host's name.
    pub(super) session: Uuid,
    pub(super) source: Mutex<Source>,
    pub(super) shelf: Mutex<Shelf>,
    pub(super) roster: Mutex<Roster>,
    pub(super) outbox: Outbox,
    /// The host should announce itself without waiting for its interval.
    pub(super) has_news: AtomicBool,
    /// The last event is in the outbox.
    pub(super) is_finished: AtomicBool,
    commands: SyncSender<Command>,
    is_flooded: AtomicBool,
}

impl Hub {
    pub(super) fn new(
        context: &Context,
        settings: &Settings,
        commands: SyncSender<Command>,
    ) -> Self {
        Self {
            context: context.clone(),
            settings: settings.clone(),
            topics: Topics::new(context, settings),
            session: Uuid::new_v4(),
            source: Mutex::default(),
            shelf: Mutex::default(),
            roster: Mutex::default(),
            outbox: Outbox::new(context.health.clone()),
            has_news: false.into(),
            is_finished: false.into(),
            commands,
            is_flooded: false.into(),
        }
    }

    /// `fields` is an object. EVA stamps each with its time and its sender.
    pub(super) fn parcel(
        &self,
        subject: Subject,
        topic: String,
        mut fields: Json,
        time: f64,
    ) -> Parcel {
        fields["t"] = time.into();
        fields["c"] = format!("uc/{}", self.context.host).into();
        let is_state = subject == Subject::State;
        Parcel {
            topic,
            payload: fields.to_string().into(),
            qos: self.settings.qos(subject),
            retain: is_state && self.settings.retain,
            purpose: if is_state { Purpose::State } else { Purpose::Event },
        }
    }

    pub(super) fn state_parcel(&self, state: &ItemState) -> Parcel {
        let mut fields = eva::bare_state(state);
        fields.insert("quality".into(), json!(state.quality));
        self.parcel(Subject::State, self.topics.state(&state.id), fields.into(), state.time)
    }

    /// The shelf has its turn only when no event waits, so that no older state can follow it.
    pub(super) fn next_parcel(&self) -> Option<Parcel> {
        self.outbox.take().or_else(|| {
            let mut shelf = self.shelf.lock();
            if self.outbox.has_lost_states() {
                shelf.resend_everything();
            }
            self.outbox.take().or_else(|| shelf.next_parcel(self))
        })
    }

    pub(super) fn receive(&self, Publish { topic, payload, retain, .. }: &Publish) {
        match self.topics.read(topic) {
            Some(Subscribed::Presence(host)) => self.hear_of(host, payload, *retain),
            // It was meant for an earlier moment.
            Some(_) if *retain => {
                tracing::debug!("notifier {} ignores the retained {topic}", self.context.name);
            }
            Some(Subscribed::Request(from)) => self.source.lock().serve(self, from, payload),
            Some(Subscribed::Reply(from)) => {
                self.context.services.fleet.deliver(self, from, payload)
            }
            Some(Subscribed::Command(item, verb)) => {
                if let Some(command) = Command::of_topic(item, verb, payload) {
                    self.pass_on(command);
                }
            }
            None => {}
        }
    }

    /// Says whether there was room for it.
    pub(super) fn pass_on(&self, command: Command) -> bool {
        let taken = self.commands.try_send(command).is_ok();
        if !taken && !self.is_flooded.swap(true, Ordering::Relaxed) {
            let name = &self.context.name;
            tracing::warn!("notifier {name} gets commands faster than it can carry them out");
        }
        self.context.health.count_dropped((!taken).into());
        taken
    }
}
