//! Hands events to subscribers. One that stalls loses events, and delays nobody.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Event;

/// How far a subscriber may fall behind. The first scan of the largest provider fits twice.
const BACKLOG: usize = 2 * crate::limits::CHANNELS;

/// Clones share the subscribers.
#[derive(Clone, Default)]
pub(crate) struct Bus {
    inboxes: Arc<Mutex<Vec<Weak<Inbox>>>>,
    /// The number of live subscriptions to channels, which the scan can read without a lock.
    channel_readers: Arc<AtomicUsize>,
}

struct Inbox {
    /// For a subscriber that wants channels: the count that it is part of.
    channel_reader: Option<Arc<AtomicUsize>>,
    queue: Mutex<Queue>,
    filled: Condvar,
}

#[derive(Default)]
struct Queue {
    events: VecDeque<Event>,
    lost: u64,
    closed: bool,
}

/// A host's events, in order. As an iterator it waits for each, and ends when the host has shut down.
pub struct Subscription(Arc<Inbox>);

impl Bus {
    pub(crate) fn subscribe(&self) -> Subscription {
        self.add(true)
    }

    pub(crate) fn subscribe_without_channels(&self) -> Subscription {
        self.add(false)
    }

    fn add(&self, wants_channels: bool) -> Subscription {
        let channel_reader = wants_channels.then(|| self.channel_readers.clone());
        self.channel_readers.fetch_add(wants_channels.into(), Ordering::Relaxed);
        let inbox =
            Arc::new(Inbox { channel_reader, queue: Mutex::default(), filled: Condvar::new() });
        let mut inboxes = self.inboxes.lock();
        inboxes.retain(|inbox| inbox.strong_count() > 0);
        inboxes.push(Arc::downgrade(&inbox));
        Subscription(inbox)
    }

    pub(crate) fn emit(&self, event: Event) {
        self.emit_all(&[event]);
    }

    pub(crate) fn emit_all(&self, events: &[Event]) {
        for inbox in self.inboxes.lock().iter().filter_map(Weak::upgrade) {
            let wanted = |event: &&Event| {
                inbox.channel_reader.is_some() || !matches!(event, Event::Channel { .. })
            };
            let mut queue = inbox.queue.lock();
            events.iter().filter(wanted).for_each(|event| queue.push(event));
            if !queue.events.is_empty() {
                inbox.filled.notify_all();
            }
        }
    }

    pub(crate) fn wants_channels(&self) -> bool {
        self.channel_readers.load(Ordering::Relaxed) > 0
    }

    /// Ends every subscription, once it has been read to its end.
    pub(crate) fn close(&self) {
        for inbox in self.inboxes.lock().drain(..).filter_map(|inbox| inbox.upgrade()) {
            inbox.queue.lock().closed = true;
            inbox.filled.notify_all();
        }
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        if let Some(readers) = &self.channel_reader {
            readers.fetch_sub(1, Ordering::Relaxed);
        }
    }
}

impl Queue {
    /// The oldest event makes room: a reader that catches up wants the present.
    fn push(&mut self, event: &Event) {
        if self.events.len() == BACKLOG {
            self.events.pop_front();
            self.lost += 1;
        }
        self.events.push_back(event.clone());
    }

    fn pop(&mut self) -> Option<Event> {
        match std::mem::take(&mut self.lost) {
            0 => self.events.pop_front(),
            count => Some(Event::Dropped { provider: None, count }),
        }
    }
}

impl Subscription {
    /// The next event, if one comes within `timeout`.
    pub fn next_within(&mut self, timeout: Duration) -> Option<Event> {
        self.next_before(Instant::now().checked_add(timeout))
    }

    /// Whether the host has shut down, and every event has been taken.
    pub fn has_ended(&self) -> bool {
        let queue = self.0.queue.lock();
        queue.closed && queue.events.is_empty()
    }

    fn next_before(&mut self, deadline: Option<Instant>) -> Option<Event> {
        let mut queue = self.0.queue.lock();
        let waiting = |queue: &mut Queue| queue.events.is_empty() && !queue.closed;
        match deadline {
            Some(deadline) => drop(self.0.filled.wait_while_until(&mut queue, waiting, deadline)),
            None => self.0.filled.wait_while(&mut queue, waiting),
        }
        queue.pop()
    }
}

impl Iterator for Subscription {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.next_before(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subscriber_that_stalls_is_told_what_it_lost_and_keeps_the_newest() {
        let bus = Bus::default();
        let stalled = bus.subscribe();
        let numbered = |number: usize| Event::Warning { message: number.to_string() };
        (0..BACKLOG + 3).for_each(|number| bus.emit(numbered(number)));
        bus.close();

        let events: Vec<Event> = stalled.collect();
        assert_eq!(events[..2], [Event::Dropped { provider: None, count: 3 }, numbered(3)]);
        assert_eq!(events.last(), Some(&numbered(BACKLOG + 2)));
    }
}
