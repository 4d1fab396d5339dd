//! What happens on a site, for front ends that pass it on. A subscriber that falls behind is told
//! how much it missed, and delays nobody.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use dinrail_host::Event;
use parking_lot::{Condvar, Mutex};
use serde::Serialize;

use crate::items::{Action, ItemId, ItemState};
use crate::{Caller, Role};

/// Serialized, it has an `event` field, like a line of `dinrail run --json`.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Notice {
    /// An item's state changed. A channel's change gives this for its item, after the host's event.
    Item(ItemState),
    /// An item is no longer there.
    ItemRemoved {
        /// Which.
        id: ItemId,
    },
    /// An action's status changed.
    Action(Action),
    /// The site was reloaded or changed, so any channel, item or provider may have come or gone.
    Reload {},
    /// This subscriber fell behind. It should read the present state anew.
    Dropped {
        /// How many notices it lost.
        count: u64,
    },
    /// One of the host's own events.
    #[serde(untagged)]
    Host(Event),
}

impl Notice {
    /// Whether `caller` may see it.
    pub fn is_visible_to(&self, caller: &Caller) -> bool {
        match self {
            Self::Item(ItemState { id, .. })
            | Self::ItemRemoved { id }
            | Self::Action(Action { item: id, .. }) => caller.may_read(id),
            Self::Reload {} | Self::Dropped { .. } | Self::Host(Event::Mode { .. }) => true,
            Self::Host(Event::Channel { name, kind, .. }) => {
                caller.may_read(&ItemId::of_channel(name, *kind))
            }
            Self::Host(
                Event::Provider { name: provider, .. }
                | Event::Safe { provider, .. }
                | Event::Denied { provider, .. }
                | Event::Log { provider, .. }
                | Event::Report { provider, .. },
            ) => caller.may_see_provider(provider),
            Self::Host(_) => caller.needs(Role::Viewer).is_ok(),
        }
    }
}

/// Clones share the subscribers.
#[derive(Clone, Default)]
pub(crate) struct Notices(Arc<Mutex<Vec<Weak<Inbox>>>>);

struct Inbox {
    capacity: usize,
    queue: Mutex<Queue>,
    filled: Condvar,
}

#[derive(Default)]
struct Queue {
    notices: VecDeque<Arc<Notice>>,
    lost: u64,
    waker: Option<Waker>,
}

/// Receives notices, on a thread or in a task.
pub struct Subscriber(Arc<Inbox>);

impl Notices {
    pub(crate) fn subscribe(&self, capacity: usize) -> Subscriber {
        let inbox = Arc::new(Inbox {
            capacity: capacity.max(1),
            queue: Mutex::default(),
            filled: Condvar::new(),
        });
        self.0.lock().push(Arc::downgrade(&inbox));
        Subscriber(inbox)
    }

    pub(crate) fn has_subscribers(&self) -> bool {
        self.0.lock().iter().any(|inbox| inbox.strong_count() > 0)
    }

    pub(crate) fn publish(&self, notices: impl IntoIterator<Item = Notice>) {
        let notices: Vec<Arc<Notice>> = notices.into_iter().map(Arc::new).collect();
        if !notices.is_empty() {
            self.0
                .lock()
                .retain(|inbox| inbox.upgrade().inspect(|inbox| inbox.take(&notices)).is_some());
        }
    }
}

impl Inbox {
    fn take(&self, notices: &[Arc<Notice>]) {
        let mut queue = self.queue.lock();
        queue.notices.extend(notices.iter().cloned());
        let excess = queue.notices.len().saturating_sub(self.capacity);
        queue.notices.drain(..excess);
        queue.lost += excess as u64;
        queue.waker.take().into_iter().for_each(Waker::wake);
        self.filled.notify_one();
    }
}

impl Queue {
    fn drain(&mut self) -> Vec<Arc<Notice>> {
        let loss = (self.lost > 0)
            .then(|| Arc::new(Notice::Dropped { count: std::mem::take(&mut self.lost) }));
        loss.into_iter().chain(self.notices.drain(..)).collect()
    }
}

impl Subscriber {
    /// All that is waiting, or else what comes first within `timeout`.
    pub fn receive(&self, timeout: Duration) -> Vec<Arc<Notice>> {
        let mut queue = self.0.queue.lock();
        self.0.filled.wait_while_for(&mut queue, |queue| queue.notices.is_empty(), timeout);
        queue.drain()
    }

    /// All that is waiting, once there is anything.
    pub fn poll_receive(&self, context: &mut Context<'_>) -> Poll<Vec<Arc<Notice>>> {
        let mut queue = self.0.queue.lock();
        if queue.notices.is_empty() {
            queue.waker = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(queue.drain())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_subscriber_is_told_what_it_missed_and_a_quick_one_misses_nothing() {
        let notices = Notices::default();
        let (slow, quick) = (notices.subscribe(2), notices.subscribe(10));
        notices.publish(vec![Notice::Reload {}; 5]);
        let json = |subscriber: &Subscriber| {
            serde_json::to_string(&subscriber.receive(Duration::ZERO)).unwrap()
        };
        assert_eq!(
            json(&slow),
            r#"[{"event":"dropped","count":3},{"event":"reload"},{"event":"reload"}]"#
        );
        assert_eq!(quick.receive(Duration::ZERO).len(), 5);
    }
}
