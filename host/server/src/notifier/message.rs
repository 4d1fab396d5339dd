//! What a notifier passes on.

use std::time::{Duration, UNIX_EPOCH};

use dinrail_control::items::{Action, ItemId, ItemState};
use dinrail_control::{Notice, unix_time};
use dinrail_host::event::Level;
use dinrail_host::{Event, Mode, State};
use serde_json::{Value as Json, json};

use super::subscriptions::Subject;

/// Times are in seconds since 1970.
#[derive(Clone, Debug)]
pub(crate) enum Message {
    State(ItemState),
    /// This item is no longer there.
    Removed(ItemId),
    Action(Action),
    Log(LogLine),
    /// `restart` and `leaving` when the notifier starts and stops, `reload`, `run` or `stop`.
    Server {
        event: &'static str,
        time: f64,
    },
    /// A provider's state, report, denial or safe write.
    Provider {
        provider: String,
        event: Event,
        time: f64,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct LogLine {
    pub(crate) time: f64,
    pub(crate) level: Level,
    /// `None` for the host's own.
    pub(crate) provider: Option<String>,
    pub(crate) text: String,
}

impl Message {
    pub(crate) fn subject(&self) -> Subject {
        match self {
            Self::State(_) | Self::Removed(_) => Subject::State,
            Self::Action(_) => Subject::Action,
            Self::Log(_) => Subject::Log,
            Self::Server { .. } => Subject::Server,
            Self::Provider { .. } => Subject::Provider,
        }
    }

    pub(super) fn server(event: &'static str) -> Self {
        Self::Server { event, time: unix_time() }
    }

    /// A host's event can belong to two subjects: its own, and the log.
    pub(super) fn all_of(notice: &Notice) -> [Option<Self>; 2] {
        match notice {
            Notice::Item(state) => [Some(Self::State(state.clone())), None],
            Notice::ItemRemoved { id } => [Some(Self::Removed(id.clone())), None],
            Notice::Action(action) => [Some(Self::Action(action.clone())), None],
            Notice::Reload {} => [Some(Self::server("reload")), None],
            Notice::Host(event) => [Self::of_event(event), LogLine::of(event).map(Self::Log)],
            _ => [None, None],
        }
    }

    fn of_event(event: &Event) -> Option<Self> {
        match event {
            Event::Mode { mode: Mode::Run, .. } => Some(Self::server("run")),
            Event::Mode { .. } => Some(Self::server("stop")),
            Event::Provider { name: provider, .. }
            | Event::Report { provider, .. }
            | Event::Denied { provider, .. }
            | Event::Safe { provider, .. } => Some(Self::Provider {
                provider: provider.clone(),
                event: event.clone(),
                time: unix_time(),
            }),
            _ => None,
        }
    }
}

impl LogLine {
    /// What notifiers log of themselves is never among these, so none can feed itself.
    fn of(event: &Event) -> Option<Self> {
        let with = |text: String, reason: &Option<String>| match reason {
            Some(reason) => format!("{text}: {reason}"),
            None => text,
        };
        let (level, provider, text) = match event {
            Event::Log { provider, level, message, .. } => {
                (*level, Some(provider), message.clone())
            }
            Event::Warning { message, .. } => (Level::Warn, None, message.clone()),
            Event::Denied { provider, reason, .. } => (Level::Warn, Some(provider), reason.clone()),
            Event::Mode { mode, reason, .. } => {
                let level = if reason.is_some() { Level::Warn } else { Level::Info };
                (level, None, with(format!("the site is in {mode}"), reason))
            }
            Event::Provider { name, state, reason, .. } => {
                let level = match state {
                    State::Faulted | State::Quarantined => Level::Error,
                    State::Offline => Level::Warn,
                    _ => Level::Info,
                };
                (level, Some(name), with(format!("{name} is {state}"), reason))
            }
            Event::Safe { provider, grant, done: false, reason, .. } => {
                let text = format!("the safe values of {grant} were not written");
                (Level::Error, Some(provider), with(text, reason))
            }
            _ => return None,
        };
        Some(Self { time: unix_time(), level, provider: provider.cloned(), text })
    }

    /// As EVA's log record.
    pub(crate) fn record(&self, host: &str) -> Json {
        let level = match self.level {
            Level::Debug => 10,
            Level::Info => 20,
            Level::Warn => 30,
            Level::Error => 40,
        };
        let time = UNIX_EPOCH + Duration::try_from_secs_f64(self.time).unwrap_or_default();
        json!({
            "h": host,
            "l": level,
            "p": "uc",
            "msg": self.text,
            "mod": if self.provider.is_some() { "provider" } else { "host" },
            "th": self.provider.as_deref().unwrap_or("host"),
            "dt": humantime::format_rfc3339_millis(time).to_string(),
            "t": self.time,
        })
    }
}
