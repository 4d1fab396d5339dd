//! Passes on what a provider logs and reports, at a bounded rate, and counts the rest.
//!
//! The limits belong to the provider, not the instance: a restart does not renew them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::instance::Guest;
use crate::bindings::imports::report;
use crate::event::{Event, Level};
use crate::limits;
use crate::text::{NAME_RULE, excerpt, is_name, printable, printable_json};

const DENIALS_PER_SECOND: u32 = 10;

pub(crate) struct Reporter {
    provider: String,
    emit: Box<dyn Fn(Event) + Send + Sync>,
    logs: Rate,
    events: Rate,
    denials: Rate,
    denied: AtomicU64,
    dropped: AtomicU64,
    dropped_and_told: AtomicU64,
}

impl Reporter {
    pub(crate) fn new(provider: &str, emit: impl Fn(Event) + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self {
            provider: provider.into(),
            emit: Box::new(emit),
            logs: Rate::new(limits::LOGS_PER_SECOND),
            events: Rate::new(limits::EVENTS_PER_SECOND),
            denials: Rate::new(DENIALS_PER_SECOND),
            denied: 0.into(),
            dropped: 0.into(),
            dropped_and_told: 0.into(),
        })
    }

    pub(crate) fn log(&self, level: Level, message: &str) {
        self.within(&self.logs, |provider| Event::Log {
            provider,
            level,
            message: printable(message),
        });
    }

    pub(super) fn denial(&self, reason: &str) {
        self.denied.fetch_add(1, Ordering::Relaxed);
        self.within(&self.denials, |provider| Event::Denied {
            provider,
            reason: printable(reason),
        });
    }

    /// How many operations were denied, and how many reports dropped, so far.
    pub(crate) fn counts(&self) -> (u64, u64) {
        (self.denied.load(Ordering::Relaxed), self.dropped.load(Ordering::Relaxed))
    }

    /// Says how much was dropped since the last time.
    pub(crate) fn tell_of_dropped(&self) {
        let dropped = self.dropped.load(Ordering::Relaxed);
        let count =
            dropped.saturating_sub(self.dropped_and_told.fetch_max(dropped, Ordering::Relaxed));
        if count > 0 {
            (self.emit)(Event::Dropped { provider: Some(self.provider.clone()), count });
        }
    }

    fn event(&self, name: &str, data: &str) {
        self.within(&self.events, |provider| match event_data(name, data) {
            Ok(data) => Event::Report { provider, name: name.into(), data },
            Err(why) => {
                let message = format!("the event {} was refused: {why}", excerpt(name));
                Event::Log { provider, level: Level::Warn, message }
            }
        });
    }

    fn within(&self, rate: &Rate, event: impl FnOnce(String) -> Event) {
        if rate.allows_one() {
            (self.emit)(event(self.provider.clone()));
        } else {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

fn event_data(name: &str, data: &str) -> Result<serde_json::Value, String> {
    if !is_name(name) {
        return Err(format!("its name is not {NAME_RULE}"));
    }
    if data.len() > limits::EVENT_BYTES {
        return Err(format!("its data is over the limit of {} bytes", limits::EVENT_BYTES));
    }
    serde_json::from_str(data)
        .map(printable_json)
        .map_err(|error| format!("its data is not JSON ({error})"))
}

/// A steady rate with bursts: a second's worth may come early.
struct Rate {
    interval: Duration,
    paid_until: Mutex<Instant>,
}

impl Rate {
    fn new(per_second: u32) -> Self {
        Self { interval: Duration::from_secs(1) / per_second, paid_until: Instant::now().into() }
    }

    fn allows_one(&self) -> bool {
        let (now, mut paid_until) = (Instant::now(), self.paid_until.lock());
        let allowed = *paid_until < now + Duration::from_secs(1);
        if allowed {
            *paid_until = (*paid_until).max(now) + self.interval;
        }
        allowed
    }
}

impl report::Host for Guest {
    fn log(&mut self, level: report::Level, message: String) {
        let level = match level {
            report::Level::Debug => Level::Debug,
            report::Level::Info => Level::Info,
            report::Level::Warn => Level::Warn,
            report::Level::Error => Level::Error,
        };
        // The trap that follows a panic says only "unreachable", so the fault report takes this line.
        if level == Level::Error && message.starts_with("panicked") {
            self.panic = Some(printable(&message));
        }
        self.reporter.log(level, &message);
    }

    fn event(&mut self, name: String, data: String) {
        self.reporter.event(&name, &data);
    }
}
