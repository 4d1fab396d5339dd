//! Whether a notifier works, and what became of its events.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use dinrail_host::printable;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// How a notifier's last exchange with its target went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "rest", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NotifierState {
    /// There has been none yet.
    Starting,
    /// It worked.
    Online,
    /// It failed, and is tried again with back-off.
    Offline,
}

impl fmt::Display for NotifierState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Starting => "starting",
            Self::Online => "online",
            Self::Offline => "offline",
        })
    }
}

/// A running notifier. It holds no secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "rest", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NotifierStatus {
    /// Its name in the site file.
    pub name: String,
    /// Such as `mqtt`.
    pub kind: String,
    /// Where its events go.
    pub target: String,
    /// Whether it works.
    pub state: NotifierState,
    /// Why it is offline.
    pub reason: Option<String>,
    /// Events that its target has taken since it started.
    pub sent: u64,
    /// Events that wait for its target.
    pub queued: u64,
    /// Events that were lost since it started.
    pub dropped: u64,
}

pub(crate) struct Health {
    name: String,
    state: Mutex<(NotifierState, Option<String>)>,
    sent: AtomicU64,
    queued: AtomicU64,
    dropped: AtomicU64,
}

impl Health {
    pub(super) fn new(name: &str) -> Self {
        let (state, [sent, queued, dropped]) =
            (Mutex::new((NotifierState::Starting, None)), Default::default());
        Self { name: name.into(), state, sent, queued, dropped }
    }

    pub(crate) fn online(&self) {
        let (was, _) = std::mem::replace(&mut *self.state.lock(), (NotifierState::Online, None));
        if was != NotifierState::Online {
            tracing::info!("notifier {} is online", self.name);
        }
    }

    /// Logs `reason` unless it stands already.
    pub(crate) fn offline(&self, reason: impl fmt::Display) {
        let reason = printable(&reason.to_string());
        let offline = (NotifierState::Offline, Some(reason.clone()));
        if std::mem::replace(&mut *self.state.lock(), offline).1.as_ref() != Some(&reason) {
            tracing::warn!("notifier {} is offline: {reason}", self.name);
        }
    }

    pub(crate) fn count_sent(&self, events: u64) {
        self.sent.fetch_add(events, Relaxed);
    }

    pub(crate) fn set_queued(&self, events: u64) {
        self.queued.store(events, Relaxed);
    }

    pub(crate) fn count_dropped(&self, events: u64) {
        if self.dropped.fetch_add(events, Relaxed) == 0 && events > 0 {
            let name = &self.name;
            tracing::warn!("notifier {name} is losing events; `dinrail notifier list` counts them");
        }
    }

    pub(super) fn status(&self, kind: &str, target: String) -> NotifierStatus {
        let (state, reason) = self.state.lock().clone();
        NotifierStatus {
            name: self.name.clone(),
            kind: kind.into(),
            target,
            state,
            reason,
            sent: self.sent.load(Relaxed),
            queued: self.queued.load(Relaxed),
            dropped: self.dropped.load(Relaxed),
        }
    }
}
