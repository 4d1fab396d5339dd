//! Serves other hosts' mirrors: the items that the notifier publishes, and actions for the units
//! that have opted in. What this host itself mirrors is never passed on, so no loop can form.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use dinrail_control::items::{Action, ActionRequest, ItemId, ItemState, ItemValue, Target, Uuid};
use dinrail_control::limits::{COMMAND_BYTES, MIRROR_REQUEST_BYTES, at_most};
use dinrail_control::{Caller, Pattern};
use dinrail_host::is_name;

use super::mirror::{LONGEST_STALE_AFTER, PATTERNS};
use super::presence::two_are_named;
use super::wire::{self, Envelope, FORMAT, Reply, Request};
use crate::notifier::message::Message;
use crate::notifier::mqtt::commands::Command;
use crate::notifier::mqtt::hub::Hub;
use crate::notifier::mqtt::outbox::Parcel;
use crate::notifier::mqtt::shelf::Shelf;

const STREAMS: usize = 128;
/// Of one stream, that have not ended.
const ACTIONS: usize = 1024;
const ITEMS_IN_A_REPLY: usize = 100;

#[derive(Default)]
pub(in crate::notifier::mqtt) struct Source {
    streams: Vec<Stream>,
    /// When the site's events were last passed on.
    current_at: Option<Instant>,
}

struct Stream {
    host: String,
    mirror: String,
    id: Uuid,
    items: Vec<Pattern>,
    lease: Duration,
    heard_at: Instant,
    requests: u64,
    replies: u64,
    /// Those that have not ended, and whether their units have them yet.
    actions: HashMap<Uuid, bool>,
}

impl Source {
    /// Their mirrors are told, if the broker is still there.
    pub(super) fn close_streams(&mut self, hub: &Hub) {
        let why = format!("{} is offline", hub.context.host);
        self.streams.drain(..).for_each(|mut stream| stream.send(hub, Reply::Closed(why.clone())));
    }

    pub(in crate::notifier::mqtt) fn serve(&mut self, hub: &Hub, from: &str, payload: &[u8]) {
        if payload.len() > MIRROR_REQUEST_BYTES {
            return;
        }
        let Ok(Envelope { mirror, stream: id, number, body, .. }) = wire::decode(payload) else {
            return;
        };
        self.drop_the_expired();
        let position = self.streams.iter().position(|it| it.host == from && it.mirror == mirror);
        let mut stream = match (&body, position) {
            (Request::Open { items, lease_ms }, _)
                if is_name(&mirror) && items.len() <= PATTERNS =>
            {
                self.streams.retain(|it| it.host != from || it.mirror != mirror);
                Stream {
                    host: from.into(),
                    mirror,
                    id,
                    items: items.clone(),
                    lease: Duration::from_millis(*lease_ms).min(LONGEST_STALE_AFTER),
                    heard_at: Instant::now(),
                    requests: 0,
                    replies: 0,
                    actions: HashMap::new(),
                }
            }
            (_, Some(known)) if self.streams[known].id == id => self.streams.swap_remove(known),
            _ => return,
        };
        if let Some(obstacle) = self.obstacle(hub, &stream, number) {
            return stream.send(hub, Reply::Closed(obstacle));
        }
        (stream.requests, stream.heard_at) = (number + 1, Instant::now());
        stream.answer(hub, number, body);
        self.streams.push(stream);
    }

    /// Why a stream cannot go on with the request of this `number`.
    fn obstacle(&self, hub: &Hub, stream: &Stream, number: u64) -> Option<String> {
        let (roster, host) = (hub.roster.lock(), &hub.context.host);
        if roster.has_namesake() {
            Some(two_are_named(host))
        } else if roster.is_in_doubt() {
            Some(format!("{host} is making sure that no other host has its name"))
        } else if hub.context.is_stopped() {
            Some(format!("{host} is offline"))
        } else if number != stream.requests {
            Some("a request to it was lost".into())
        } else if self.streams.len() >= STREAMS {
            Some(format!("it serves {STREAMS} mirrors already"))
        } else if self.current_at.is_none_or(|at| at.elapsed() > stream.lease) {
            Some("it has fallen behind its own events".into())
        } else {
            None
        }
    }

    /// Passes on a batch of the site's events, which `shelf` has taken in.
    pub(in crate::notifier::mqtt) fn follow(
        &mut self,
        hub: &Hub,
        shelf: &Shelf,
        messages: &[Message],
        restocked: bool,
    ) {
        self.drop_the_expired();
        self.current_at = Some(Instant::now());
        for stream in &mut self.streams {
            match restocked {
                true => stream.send_items(hub, shelf),
                false => stream.send_changes(hub, messages),
            }
            for message in messages {
                if let Message::Action(action) = message {
                    stream.report(hub, action);
                }
            }
        }
    }

    pub(in crate::notifier::mqtt) fn awaits(&mut self, action: Uuid) -> bool {
        self.drop_the_expired();
        self.streams.iter().any(|stream| stream.actions.contains_key(&action))
    }

    /// Whether a unit took this action from a mirror. Until then its id may be somebody else's.
    pub(in crate::notifier::mqtt) fn has_taken(&mut self, action: Uuid) -> bool {
        self.drop_the_expired();
        self.streams.iter().any(|stream| stream.actions.get(&action) == Some(&true))
    }

    /// Tells a mirror whether the unit took its action.
    pub(in crate::notifier::mqtt) fn conclude(
        &mut self,
        hub: &Hub,
        id: Uuid,
        outcome: dinrail_control::Result<Action>,
    ) {
        let Some(stream) = self.streams.iter_mut().find(|it| it.actions.contains_key(&id)) else {
            return;
        };
        match outcome {
            Ok(_) => drop(stream.actions.insert(id, true)),
            Err(refusal) => stream.refuse(hub, id, refusal.to_string()),
        }
    }

    fn drop_the_expired(&mut self) {
        self.streams.retain(|stream| stream.heard_at.elapsed() < stream.lease);
    }
}

impl Stream {
    fn answer(&mut self, hub: &Hub, number: u64, request: Request) {
        match request {
            Request::Open { .. } => self.send_items(hub, &hub.shelf.lock()),
            Request::Poll => {
                self.report_the_ended(hub);
                self.send(hub, Reply::Answer(number));
            }
            Request::Act { item, request } => self.act(hub, item, request),
            Request::Terminate(id) if self.actions.contains_key(&id) => {
                hub.pass_on(Command::Terminate { from: self.host.clone(), id });
            }
            Request::Terminate(_) => {}
        }
    }

    fn act(&mut self, hub: &Hub, item: ItemId, request: ActionRequest) {
        let Some(id) = request.id else { return };
        if !(self.offers(hub, &item) && hub.shelf.lock().items.contains_key(&item)) {
            return self.refuse(hub, id, format!("{} does not offer {item}", hub.context.host));
        }
        // It waits among the commands, so it may be no larger than they are.
        if let Err(why) = at_most(COMMAND_BYTES, text_bytes(&request), "bytes of text") {
            return self.refuse(hub, id, why.to_string());
        }
        let command = Command::Act { from: self.host.clone(), id, item, request };
        if self.actions.len() < ACTIONS && hub.pass_on(command) {
            self.actions.insert(id, false);
        } else {
            self.refuse(hub, id, format!("{} has too many actions to do", hub.context.host));
        }
    }

    fn refuse(&mut self, hub: &Hub, action: Uuid, reason: String) {
        self.actions.remove(&action);
        self.send(hub, Reply::Refused { action, reason });
    }

    fn report(&mut self, hub: &Hub, action: &Action) {
        if self.actions.contains_key(&action.id) {
            if action.status.is_final() {
                self.actions.remove(&action.id);
            }
            self.send(hub, Reply::Action(action.clone()));
        }
    }

    /// Their events may have been among some that were dropped.
    fn report_the_ended(&mut self, hub: &Hub) {
        let taken = self.actions.iter().filter(|(_, taken)| **taken);
        let ended: Vec<Action> = taken
            .filter_map(|(id, _)| hub.context.control.action(&Caller::local(), *id).ok())
            .filter(|action| action.status.is_final())
            .collect();
        ended.iter().for_each(|action| self.report(hub, action));
    }

    fn offers(&self, hub: &Hub, item: &ItemId) -> bool {
        self.items.iter().any(|pattern| pattern.matches(item))
            && !hub.context.control.is_mirrored_item(item)
    }

    fn send_items(&mut self, hub: &Hub, shelf: &Shelf) {
        let offered: Vec<_> =
            shelf.items.values().filter(|it| self.offers(hub, &it.state.id)).collect();
        let mut parts = offered.chunks(ITEMS_IN_A_REPLY);
        loop {
            let part = parts.next().unwrap_or_default().iter();
            let items = part.map(|it| (as_offered(hub, &it.state), it.caption.clone())).collect();
            let last = parts.len() == 0;
            self.send(hub, Reply::Items { items, last });
            if last {
                return;
            }
        }
    }

    fn send_changes(&mut self, hub: &Hub, messages: &[Message]) {
        let offered = messages.iter().filter_map(|message| match message {
            Message::State(state) if self.offers(hub, &state.id) => Some(state),
            _ => None,
        });
        for part in offered.collect::<Vec<_>>().chunks(ITEMS_IN_A_REPLY) {
            self.send(hub, Reply::Changes(part.iter().map(|it| as_offered(hub, it)).collect()));
        }
    }

    fn send(&mut self, hub: &Hub, body: Reply) {
        let (mirror, number) = (self.mirror.clone(), self.replies);
        let reply = Envelope {
            format: FORMAT,
            mirror,
            stream: self.id,
            session: hub.session,
            number,
            body,
        };
        self.replies += 1;
        hub.outbox.add_urgent(Parcel::fleeting(hub.topics.reply(&self.host), wire::encode(&reply)));
    }
}

fn text_bytes(ActionRequest { status, value, .. }: &ActionRequest) -> usize {
    let label = if let Target::Label(label) = status { label.len() } else { 0 };
    label + if let Some(ItemValue::Text(text)) = value { text.len() } else { 0 }
}

/// To a mirror, a unit that has not opted in takes no actions.
fn as_offered(hub: &Hub, state: &ItemState) -> ItemState {
    let mut state = state.clone();
    if let Some(unit) = &mut state.unit {
        unit.actions_enabled &= hub.settings.control.has(&state.id);
    }
    state
}
