//! The server-sent event stream.
//!
//! One task serializes each notice once, and all subscribers share those bytes. One that falls
//! behind is told how much it missed, and delays nobody.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use dinrail_control::{Caller, Notice, Role, Subscriber, unix_time};
use futures_util::{Stream, StreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::broadcast::{Receiver, Sender};
use tokio::time::{Instant, sleep, timeout_at};

use super::session::Session;
use super::{Api, Failure};

/// Notices gather for this long, so a subscriber costs one write in that time and not one a notice.
const GATHERING: Duration = Duration::from_millis(40);
/// So that a client can tell a quiet site from a lost one.
const HEARTBEAT: Duration = Duration::from_secs(1);
const NOTICES_IN_A_BATCH: usize = 1024;
/// How far a subscriber may fall behind.
const BATCHES: usize = 128;

pub(super) struct Hub {
    most_subscribers: usize,
    /// `None` while nobody listens, which spares the scan the reporting of changes.
    feed: Mutex<Option<Feed>>,
}

struct Feed {
    batches: Sender<Arc<Batch>>,
    /// How many notices it has carried.
    position: u64,
}

/// With no notices, it is a heartbeat.
struct Batch {
    text: Bytes,
    /// Each notice, and its event in `text`.
    notices: Vec<(Arc<Notice>, Range<usize>)>,
    /// How many notices came before.
    position: u64,
}

struct Listener {
    session: Session,
    batches: Receiver<Arc<Batch>>,
    /// How the events that it wants begin. Empty for all.
    openings: Vec<String>,
    /// Where its next batch should be.
    position: u64,
}

impl Hub {
    pub(super) fn new(most_subscribers: usize) -> Self {
        Self { most_subscribers, feed: Mutex::default() }
    }

    /// Ends every stream.
    pub(super) fn close(&self) {
        *self.feed.lock() = None;
    }

    /// `false` if the feed has ended, as it does once nobody listens.
    fn send(&self, notices: &[Arc<Notice>]) -> bool {
        let mut shared = self.feed.lock();
        shared.take_if(|feed| feed.batches.receiver_count() == 0);
        let Some(feed) = &mut *shared else { return false };
        let _ = feed.batches.send(Batch::new(notices, feed.position).into());
        feed.position += notices.len() as u64;
        true
    }
}

/// Everything from now on that the caller may see, or only the events of these `kinds`.
pub(super) fn subscribe(
    session: Session,
    kinds: &[&str],
) -> Result<impl Stream<Item = Bytes> + use<>, Failure> {
    let api = session.api.clone();
    let mut shared = api.hub.feed.lock();
    let feed = match &mut *shared {
        Some(feed) => feed,
        none => {
            let notices = api.control.subscribe(NOTICES_IN_A_BATCH * BATCHES / 2)?;
            tokio::spawn(publish(api.clone(), notices));
            none.insert(Feed { batches: Sender::new(BATCHES), position: 0 })
        }
    };
    if feed.batches.receiver_count() >= api.hub.most_subscribers {
        return Err(Failure::busy("there are too many subscribers; raise api.max-connections"));
    }
    let openings = kinds.iter().map(|kind| format!("data: {{\"event\":\"{kind}\"")).collect();
    let listener =
        Listener { session, batches: feed.batches.subscribe(), openings, position: feed.position };
    let events = stream::unfold(listener, async |mut listener| {
        listener.next().await.map(|text| (text, listener))
    });
    Ok(stream::iter([heartbeat().into()]).chain(events))
}

async fn publish(api: Arc<Api>, notices: Subscriber) {
    let mut next_beat = Instant::now() + HEARTBEAT;
    loop {
        let fresh = timeout_at(next_beat, poll_fn(|context| notices.poll_receive(context))).await;
        for notices in fresh.unwrap_or_default().chunks(NOTICES_IN_A_BATCH) {
            if !api.hub.send(notices) {
                return;
            }
            tokio::task::yield_now().await;
        }
        if Instant::now() >= next_beat {
            next_beat = Instant::now() + HEARTBEAT;
            if !api.hub.send(&[]) {
                return;
            }
        }
        sleep(GATHERING).await;
    }
}

impl Batch {
    fn new(notices: &[Arc<Notice>], position: u64) -> Self {
        let mut text = if notices.is_empty() { heartbeat() } else { Vec::new() };
        let notices =
            notices.iter().map(|notice| (notice.clone(), append(&mut text, notice))).collect();
        Self { text: text.into(), notices, position }
    }
}

/// By its time a client can tell how far behind it is.
fn heartbeat() -> Vec<u8> {
    format!("data: {{\"event\":\"heartbeat\",\"time\":{:.3}}}\n\n", unix_time()).into()
}

/// Gives where in `text` the event is.
fn append(text: &mut Vec<u8>, notice: &Notice) -> Range<usize> {
    let start = text.len();
    text.extend(b"data: ");
    match serde_json::to_writer(&mut *text, notice) {
        Ok(()) => text.extend(b"\n\n"),
        Err(_) => text.truncate(start),
    }
    start..text.len()
}

impl Listener {
    /// `None` once the key is revoked or the listener has closed.
    async fn next(&mut self) -> Option<Bytes> {
        loop {
            let batch = match self.batches.recv().await {
                Ok(batch) => batch,
                Err(RecvError::Lagged(_)) => continue,
                Err(RecvError::Closed) => return None,
            };
            let caller = self.session.api.control.renew(&self.session.caller, None).ok()?;
            let missed = batch.position - self.position;
            self.position = batch.position + batch.notices.len() as u64;
            let text = self.select(&batch, &caller, missed);
            if !text.is_empty() {
                return Some(text);
            }
        }
    }

    fn select(&self, batch: &Batch, caller: &Caller, missed: u64) -> Bytes {
        let sees_all = caller.needs(Role::Viewer).is_ok();
        if missed == 0 && (batch.notices.is_empty() || sees_all && self.openings.is_empty()) {
            return batch.text.clone();
        }
        let mut text = Vec::new();
        if missed > 0 {
            append(&mut text, &Notice::Dropped { count: missed });
        }
        for (notice, range) in &batch.notices {
            let event = &batch.text[range.clone()];
            let wanted = self.openings.is_empty()
                || matches!(**notice, Notice::Dropped { .. })
                || self.openings.iter().any(|opening| event.starts_with(opening.as_bytes()));
            if wanted && (sees_all || notice.is_visible_to(caller)) {
                text.extend_from_slice(event);
            }
        }
        text.into()
    }
}
