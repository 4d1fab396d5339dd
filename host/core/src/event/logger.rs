//! Writes events to the `tracing` log, on a thread of its own: a log can block, and nothing else may.

use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tracing::{debug, error, info, warn};

use super::{Event, Level, Subscription};
use crate::runtime::State;

pub(crate) struct Logger(JoinHandle<()>);

impl Logger {
    pub(crate) fn start(events: Subscription) -> std::io::Result<Self> {
        thread::Builder::new()
            .name("log".into())
            .spawn(|| events.for_each(|event| event.log()))
            .map(Self)
    }

    /// Lets it write the last events of a bus that has closed, unless the log is blocked.
    pub(crate) fn wait_briefly(&self) {
        let deadline = Instant::now() + Duration::from_millis(200);
        while !self.0.is_finished() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Event {
    fn log(&self) {
        let because = |reason: &Option<String>| {
            reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default()
        };
        match self {
            Self::Provider { name, state, reason, backtrace, .. } => {
                let frames: String =
                    backtrace.iter().map(|frame| format!("\n    at {frame}")).collect();
                match state {
                    State::Faulted | State::Quarantined => {
                        error!("{name}: {state}{}{frames}", because(reason))
                    }
                    State::Offline => warn!("{name}: {state}{}", because(reason)),
                    State::Starting => debug!("{name}: {state}"),
                    State::Running | State::Stopped => info!("{name}: {state}"),
                }
            }
            Self::Channel { .. } => {}
            Self::Mode { mode, reason } => info!("the site is in {mode}{}", because(reason)),
            Self::Safe { provider, grant, done: true, .. } => {
                info!("{provider}: grant {grant} is in its safe state")
            }
            Self::Safe { provider, grant, reason, .. } => {
                error!(
                    "{provider}: the safe values of grant {grant} are NOT written, retrying{}",
                    because(reason)
                );
            }
            Self::Denied { provider, reason } => warn!("{provider}: denied: {reason}"),
            Self::Log { provider, level: Level::Debug, message } => {
                debug!("{provider} says: {message}")
            }
            Self::Log { provider, level: Level::Info, message } => {
                info!("{provider} says: {message}")
            }
            Self::Log { provider, level: Level::Warn, message } => {
                warn!("{provider} says: {message}")
            }
            Self::Log { provider, level: Level::Error, message } => {
                error!("{provider} says: {message}")
            }
            Self::Report { provider, name, data } => debug!("{provider} reports {name}: {data}"),
            Self::Warning { message } => warn!("{message}"),
            Self::Dropped { provider: Some(provider), count } => {
                warn!("{provider}: {count} log lines and events were dropped, over the rate limit");
            }
            Self::Dropped { provider: None, count } => {
                warn!("{count} lines were dropped from this log")
            }
        }
    }
}
