//! Spreads requests over several calls when one has no time for them all.
//!
//! A provider is not told its `timeout`, so it learns that from the first call that runs into it.

use std::time::Duration;

use dinrail_sdk::{Result, clock};

use crate::config::Config;
use crate::link::{Link, Miss};

/// By default this many requests go in one call, which is about what the default `budget` allows.
const MOST_UNSPLIT: usize = 160;
/// More are split in any case, so into parts that leave the `budget` a wide margin.
const PART: u64 = 64;

pub struct Pace {
    /// How long the configuration lets a call go on starting requests.
    allowed: Duration,
    /// The same, or less once a call has run out of time.
    limit: Duration,
    max_requests: Option<u16>,
    /// How many requests the call has to make.
    pub due: usize,
    began: Duration,
    answers_before: u64,
    /// Whether the last call ran out of time before a single answer.
    starved: bool,
}

impl Pace {
    pub fn new(config: &Config) -> Self {
        let watchdog = config.watchdog.as_ref().map(|watchdog| watchdog.interval());
        let limits = config.read_time.map(|time| time.0).into_iter().chain(watchdog);
        let allowed = limits.min().unwrap_or(Duration::MAX);
        Self {
            allowed,
            limit: allowed,
            max_requests: config.max_requests,
            due: 0,
            began: Duration::ZERO,
            answers_before: 0,
            starved: false,
        }
    }

    /// Starts a call, and gives the time.
    pub fn begin(&mut self, link: &Link) -> Duration {
        (self.began, self.answers_before) = (clock::now(), link.answers);
        self.began
    }

    /// Whether the call may start another request.
    pub fn has_time(&self, link: &Link) -> bool {
        let default = if self.due <= MOST_UNSPLIT { MOST_UNSPLIT as u64 } else { PART };
        link.answers - self.answers_before < self.max_requests.map_or(default, u64::from)
            && (self.limit == Duration::MAX || clock::now().saturating_sub(self.began) < self.limit)
    }

    /// Whether the unit has answered in this call.
    pub fn has_heard(&self, link: &Link) -> bool {
        link.answers != self.answers_before
    }

    /// Ends a call. Running out of time is an error only if two calls in a row get nothing done.
    pub fn end(&mut self, link: &Link, outcome: Result<(), Miss>) -> Result<()> {
        let was_starved = std::mem::take(&mut self.starved);
        let Err(Miss::OutOfTime(error)) = outcome else { return Ok(outcome?) };
        let answers = u32::try_from(link.answers - self.answers_before).unwrap_or(u32::MAX);
        if answers == 0 {
            self.starved = true;
            return if was_starved { Err(error) } else { Ok(()) };
        }
        // A request that is cut short wastes the bus, so later calls stop two requests earlier.
        let took = clock::now().saturating_sub(self.began);
        self.limit = took.saturating_sub(took / answers * 2).max(took / 2).min(self.allowed);
        Ok(())
    }
}
