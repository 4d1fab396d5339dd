//! The way to a target that must get every event: in order, and at least once.
//!
//! One thread collects events and another delivers them, so a target that hangs holds up neither
//! the feed nor the disk. Only what the target has not taken in time is written, so while it keeps
//! up the queue costs an SD card nothing.

mod backlog;
mod courier;
mod file;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use backlog::Backlog;
use courier::Courier;
use dinrail_control::items::{ItemId, ItemState};
use dinrail_host::site::Problem;
use dinrail_host::site::reader::Section;
use parking_lot::{Condvar, Mutex};

use super::Context;
use super::feed::Feed;
use super::message::Message;

/// How long a stopped notifier goes on delivering, once all that it holds is on the disk.
const LAST_ROUND: Duration = Duration::from_secs(1);
/// A slow disk is worth a longer wait than a slow target. The guardian allows 10 s for everything.
const LAST_SAVE: Duration = Duration::from_secs(5);

/// The far end of a queue.
pub(super) trait Sink: Send + 'static {
    /// Part of the file's name, so that no other kind of target is given what this one encoded.
    const KIND: &str;
    /// The most events in one delivery.
    const BATCH: usize;
    /// Whether it would rather have few large deliveries than prompt ones.
    const GATHERS: bool;

    /// The event as it waits in the queue. That is a stored format, and holds no secret.
    fn encode(message: &Message, context: &Context) -> Option<String>;

    /// Hands over at least the first of `events`.
    fn deliver(&mut self, events: &[String]) -> Result<Receipt, Failure>;

    /// Tries the target, with no event.
    fn probe(&mut self) -> Result<(), Failure>;

    /// Does a short piece of upkeep between deliveries, and says whether more is due.
    fn tend(&mut self) -> bool {
        false
    }
}

pub(super) struct Receipt {
    /// How many events, from the first, are done with.
    pub(super) handled: usize,
    /// How many of those the target has thrown away, and why.
    pub(super) discarded: Option<(usize, String)>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// The same events may get through later.
    #[error("{0}")]
    Down(String),
    /// One of the events may be to blame.
    #[error("{0}")]
    Rejected(String),
}

impl Receipt {
    pub(super) fn of(handled: usize) -> Self {
        Self { handled, discarded: None }
    }
}

/// The keys `max-queue` and `flush`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Queue {
    bytes: usize,
    /// The longest that an event is in memory alone.
    flush: Duration,
}

struct Shared {
    backlog: Mutex<Backlog>,
    filled: Condvar,
}

impl Queue {
    pub(super) fn parse(table: &Section) -> Result<Self, Problem> {
        let bytes = table.optional("max-queue", |field| field.size(1 << 10..=2 << 30))?;
        let flush = table.optional("flush", |field| {
            field.duration(Duration::from_millis(10)..=Duration::from_secs(3600))
        })?;
        Ok(Self {
            bytes: bytes.unwrap_or(64 << 20),
            flush: flush.unwrap_or(Duration::from_secs(2)),
        })
    }

    pub(super) fn start<S: Sink>(
        self,
        context: &Context,
        sink: S,
    ) -> Result<Box<dyn Send>, String> {
        let file = format!("queues/{}.{}.db", context.name, S::KIND);
        let path = context.control.state_dir().join(file);
        let backlog = Backlog::new(path, self, context.health.clone()).into();
        let shared = Arc::new(Shared { backlog, filled: Condvar::new() });
        let (mut feed, (delivering, delivered)) = (Feed::new(context)?, mpsc::channel::<()>());
        // The present states are taken now, so that no change after the start is merged into them.
        let present = feed.next(Duration::ZERO);

        // In half the time, so that a delivery is over before its events are due on the disk.
        let pace = if S::GATHERS { self.flush / 2 } else { Duration::ZERO };
        let courier = Courier::new(context.clone(), shared.clone(), sink, pace);
        let mut collector = context.spawn("collector", move |context| {
            let changes = std::iter::from_fn(|| feed.next(self.flush / 8));
            collect::<S>(context, present.into_iter().chain(changes), &shared);
            let _ = delivered.recv_timeout(LAST_ROUND);
            shared.backlog.lock().close();
        })?;
        collector.farewell = LAST_SAVE;
        let courier = context.spawn("courier", move |_| {
            let _delivering = delivering;
            courier.run();
        })?;
        Ok(Box::new((collector, courier)))
    }
}

fn collect<S: Sink>(context: &Context, feed: impl Iterator<Item = Vec<Message>>, shared: &Shared) {
    let mut clock = Clock::default();
    shared.backlog.lock().save();
    for messages in feed {
        let encode = |mut message| {
            match &mut message {
                Message::State(state) => clock.separate(state),
                Message::Removed(item) => drop(clock.0.remove(item)),
                _ => {}
            }
            S::encode(&message, context)
        };
        let events: Vec<String> = messages.into_iter().filter_map(encode).collect();
        let mut backlog = shared.backlog.lock();
        backlog.push(events);
        backlog.save_if_due();
        if backlog.len() > 0 {
            shared.filled.notify_one();
        }
    }
    shared.backlog.lock().complete();
    shared.filled.notify_one();
}

/// A time in seconds since 1970, as databases are given it.
pub(super) fn microseconds(time: f64) -> i64 {
    (time * 1e6).round() as i64
}

/// The time of each item's last state. Databases know a state by its item and its time, which is
/// what makes a second delivery harmless, so no two may share those.
#[derive(Default)]
struct Clock(HashMap<ItemId, i64>);

impl Clock {
    /// A time that is further back than this is the machine's clock being set, and stands.
    const JITTER: i64 = 10_000_000;

    fn separate(&mut self, state: &mut ItemState) {
        let time = microseconds(state.time);
        let last = self.0.entry(state.id.clone()).or_default();
        *last = if (*last - Self::JITTER..=*last).contains(&time) { *last + 1 } else { time };
        state.time = *last as f64 / 1e6;
    }
}
