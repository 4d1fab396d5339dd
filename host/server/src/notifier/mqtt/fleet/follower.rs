//! One mirror's end of its stream.

use std::collections::{HashSet, VecDeque};
use std::time::{Duration, Instant};

use dinrail_control::items::{ActionRequest, Caption, ItemId, ItemState, ItemValue, Mirror, Uuid};
use dinrail_host::printable;

use super::mirror::Settings;
use super::presence::NO_BROKER;
use super::wire::{self, Envelope, FORMAT, Liveness, Presence, Reply, Request};
use crate::MirrorStatus;
use crate::notifier::mqtt::hub::Hub;
use crate::notifier::mqtt::outbox::Parcel;

/// Polls within each `stale-after`.
const POLLS: u32 = 4;
/// From the end of a stream to the opening of the next, unless its host announces its return.
const RETRY: Duration = Duration::from_secs(1);
const ITEMS: usize = 50_000;
/// For the whole set, as JSON.
const ITEM_BYTES: usize = 32 << 20;
const LONGEST_VALUE: usize = 1024;

pub(super) struct Follower {
    pub(super) settings: Settings,
    items: Mirror,
    stream: Option<Stream>,
    /// Why its items are stale, if they are.
    trouble: Option<String>,
    /// When to poll, or to open a stream.
    due: Instant,
}

struct Stream {
    id: Uuid,
    /// Of the host that answered.
    session: Option<Uuid>,
    good_until: Instant,
    requests: u64,
    replies: u64,
    /// The number of each that is unanswered, and when it was sent.
    polls: VecDeque<(u64, Instant)>,
    /// The parts of a whole set that have come so far, and their size as JSON.
    arriving: (Vec<(ItemState, Caption)>, usize),
    /// Those that have not ended.
    actions: HashSet<Uuid>,
}

impl Follower {
    pub(super) fn new(settings: Settings, items: Mirror) -> Self {
        Self { settings, items, stream: None, trouble: Some(NO_BROKER.into()), due: Instant::now() }
    }

    pub(super) fn status(&self) -> MirrorStatus {
        let is_overdue = self.stream.as_ref().is_some_and(Stream::is_overdue);
        let reason = self.trouble.clone().or_else(|| is_overdue.then(|| self.silence()));
        let (name, items) = (self.settings.name.clone(), self.items.count());
        MirrorStatus { name, live: reason.is_none(), reason, items }
    }

    pub(super) fn open(&mut self, hub: &Hub) {
        if self.trouble.as_deref().is_none_or(|trouble| trouble == NO_BROKER) {
            self.end_stream(format!("{} has yet to answer", self.settings.host));
        }
        let (now, stale_after) = (Instant::now(), self.settings.stale_after);
        self.stream = Some(Stream {
            id: Uuid::new_v4(),
            session: None,
            good_until: now + stale_after,
            requests: 0,
            replies: 0,
            polls: VecDeque::new(),
            arriving: Default::default(),
            actions: HashSet::new(),
        });
        self.due = now + stale_after / POLLS;
        let items = self.settings.items.clone();
        self.send(hub, Request::Open { items, lease_ms: stale_after.as_millis() as u64 });
    }

    pub(super) fn lose(&mut self, why: &str) {
        if self.trouble.is_none() {
            tracing::warn!("mirror {} is stale: {why}", self.settings.name);
        }
        self.end_stream(why.into());
        self.due = Instant::now() + RETRY;
    }

    fn end_stream(&mut self, why: String) {
        if self.trouble.is_none() {
            self.items.go_stale();
        }
        for action in self.stream.take().into_iter().flat_map(|stream| stream.actions) {
            self.items.give_up(action, &why);
        }
        self.trouble = Some(why);
    }

    /// Called several times a second while the broker is there.
    pub(super) fn tend(&mut self, hub: &Hub) {
        self.give_up_if_overdue();
        let now = Instant::now();
        match &mut self.stream {
            _ if now < self.due => {}
            None => self.open(hub),
            Some(stream) => {
                stream.polls.push_back((stream.requests, now));
                self.due = now + self.settings.stale_after / POLLS;
                self.send(hub, Request::Poll);
            }
        }
    }

    /// A reload or a provider's start may have added some, and they need not wait for a poll.
    pub(super) fn take_up_links(&mut self) {
        if let (None, Some(stream)) = (&self.trouble, &self.stream) {
            self.items.vouch_until(stream.good_until);
        }
    }

    /// A host has come, come back or gone.
    pub(super) fn hear_of(&mut self, hub: &Hub, host: &str, presence: &Presence) {
        if host != self.settings.host {
            return;
        }
        let followed = self.stream.as_ref().and_then(|stream| stream.session);
        match presence.state {
            Liveness::Online if followed != Some(presence.session) => self.open(hub),
            Liveness::Offline if followed.is_none_or(|session| session == presence.session) => {
                self.lose(&format!("{host} is offline"));
            }
            _ => {}
        }
    }

    /// `size` is that of its JSON.
    pub(super) fn receive(&mut self, reply: Envelope<Reply>, size: usize) {
        self.give_up_if_overdue();
        let Some(stream) = self.stream.as_mut().filter(|it| it.id == reply.stream) else { return };
        if *stream.session.get_or_insert(reply.session) != reply.session {
            return;
        }
        if reply.number != stream.replies {
            return self.lose("a reply was lost");
        }
        stream.replies += 1;
        match reply.body {
            Reply::Items { items, last } => {
                let (arrived, bytes) = &mut stream.arriving;
                arrived.extend(items.into_iter().map(|(state, it)| (bounded(state), it)));
                *bytes += size;
                if arrived.len() > ITEMS || *bytes > ITEM_BYTES {
                    self.lose("it has too many items; pick some with the mirror's items key");
                } else if last {
                    self.items.replace(std::mem::take(&mut stream.arriving).0, stream.good_until);
                    self.go_live();
                }
            }
            // Nothing may make a part of the items good before the whole set has come.
            _ if self.trouble.is_some() && !matches!(reply.body, Reply::Closed(_)) => {}
            Reply::Changes(states) => self.items.update(states.into_iter().map(bounded).collect()),
            Reply::Answer(poll) => {
                while let Some((_, sent)) = stream.polls.pop_front_if(|(it, _)| *it <= poll) {
                    stream.good_until = sent + self.settings.stale_after;
                }
                self.items.vouch_until(stream.good_until);
            }
            Reply::Action(action) if stream.actions.contains(&action.id) => {
                if action.status.is_final() {
                    stream.actions.remove(&action.id);
                }
                self.items.report(&action);
            }
            Reply::Refused { action, reason } if stream.actions.remove(&action) => {
                self.items.refuse(action, &reason);
            }
            Reply::Action(_) | Reply::Refused { .. } => {}
            Reply::Closed(why) => self.lose(&printable(&why)),
        }
    }

    fn go_live(&mut self) {
        let Settings { name, host, .. } = &self.settings;
        if self.trouble.take().is_some() {
            tracing::info!("mirror {name} is live");
        }
        for source in self.items.missing_sources() {
            tracing::warn!("the link from {source} stays safe: {host} offers no such item");
        }
    }

    pub(super) fn act(
        &mut self,
        hub: &Hub,
        item: ItemId,
        request: ActionRequest,
    ) -> Result<(), String> {
        self.live_stream()?.actions.extend(request.id);
        self.send(hub, Request::Act { item, request });
        Ok(())
    }

    pub(super) fn terminate(&mut self, hub: &Hub, action: Uuid) -> Result<(), String> {
        if !self.live_stream()?.actions.contains(&action) {
            return Err(format!("the action {action} has ended"));
        }
        self.send(hub, Request::Terminate(action));
        Ok(())
    }

    fn live_stream(&mut self) -> Result<&mut Stream, String> {
        self.give_up_if_overdue();
        match (&self.trouble, &mut self.stream) {
            (None, Some(stream)) => Ok(stream),
            (why, _) => Err(why.clone().unwrap_or_default()),
        }
    }

    fn give_up_if_overdue(&mut self) {
        if self.stream.as_ref().is_some_and(Stream::is_overdue) {
            self.lose(&self.silence());
        }
    }

    fn silence(&self) -> String {
        let patience = humantime::format_duration(self.settings.stale_after);
        format!("{} did not answer within {patience}", self.settings.host)
    }

    fn send(&mut self, hub: &Hub, body: Request) {
        let Some(stream) = &mut self.stream else { return };
        let (mirror, number) = (self.settings.name.clone(), stream.requests);
        let request = Envelope {
            format: FORMAT,
            mirror,
            stream: stream.id,
            session: hub.session,
            number,
            body,
        };
        stream.requests += 1;
        let topic = hub.topics.request(&self.settings.host);
        hub.outbox.add_urgent(Parcel::fleeting(topic, wire::encode(&request)));
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.end_stream("the mirror was changed or removed".into());
    }
}

impl Stream {
    fn is_overdue(&self) -> bool {
        Instant::now() >= self.good_until
    }
}

/// No host of this kind sends longer text.
fn bounded(mut state: ItemState) -> ItemState {
    let is_long = |value: &mut ItemValue| matches!(value, ItemValue::Text(text) if text.len() > LONGEST_VALUE);
    state.value.take_if(is_long);
    if let Some(unit) = &mut state.unit {
        unit.target_value.take_if(is_long);
    }
    state
}
