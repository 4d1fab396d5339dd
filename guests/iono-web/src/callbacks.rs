//! Decides when to poll a board that calls back.
//!
//! A callback has no secret and no order, and may be dropped. So only its arrival counts, as a
//! reason to poll at once, and polls are spared only while callbacks are known to arrive.

use std::time::Duration;

use dinrail_sdk::socket::Connection;
use dinrail_sdk::{Error, Result, clock, log};

use crate::api;
use crate::config::{Mode, Subscribe};

pub const GRANT: &str = "callbacks";
/// Half of a subscription's life.
pub const RENEWAL: Duration = Duration::from_secs(30);
/// The most calls taken in one scan. A subscription sets off twelve.
const BURST: usize = 32;

pub struct Callbacks {
    subscribe: String,
    unsubscribe: String,
    poll: Duration,
    subscribed_at: Option<Duration>,
    polled_at: Duration,
    /// A callback has come since the last subscription.
    proven: bool,
    /// One came before this scan.
    called: bool,
    listening: bool,
}

impl Callbacks {
    /// Fails only if the grant is missing or wrong.
    pub fn open(settings: &Subscribe, modes: [Mode; 4]) -> Result<Self> {
        if let Err(error @ (Error::Denied(_) | Error::Invalid(_))) = Connection::accept(GRANT) {
            return Err(error);
        }
        Ok(Self {
            subscribe: api::subscribe_target(settings, modes),
            unsubscribe: api::unsubscribe_target(settings),
            poll: settings.poll.0,
            subscribed_at: None,
            polled_at: Duration::ZERO,
            proven: false,
            called: false,
            listening: true,
        })
    }

    /// The request for the board's state that is due now, if any is.
    pub fn due(&mut self, must_poll: bool) -> Option<&str> {
        self.take_calls();
        let now = clock::now();
        // The board stalls while it calls a port that is not open.
        if self.listening && self.subscribed_at.is_none_or(|at| now - at >= RENEWAL) {
            (self.subscribed_at, self.polled_at, self.proven) = (Some(now), now, false);
            return Some(&self.subscribe);
        }
        let is_quiet = self.proven && !self.called && now - self.polled_at < self.poll;
        (must_poll || !is_quiet).then(|| {
            self.polled_at = now;
            api::STATE
        })
    }

    /// A poll has found a change. Without a call for it, the board has restarted or has been taken
    /// by another subscriber.
    pub fn saw_change(&mut self) {
        if self.proven && !self.called {
            self.subscribed_at = None;
        }
    }

    /// Or else the board would stall on a closed port for up to a minute.
    pub fn close(self) {
        if let Err(error) = api::get(&self.unsubscribe) {
            log::warn!("the board may go on calling for a minute: {error}");
        }
    }

    fn take_calls(&mut self) {
        let calls = (0..BURST).map_while(|_| Connection::accept(GRANT).transpose());
        let mut count = 0;
        let outcome = calls.map(|call| call.map(drop)).try_for_each(|it| it.map(|()| count += 1));
        if let (Err(error), true) = (&outcome, self.listening) {
            log::warn!("polling at every turn, since callbacks cannot be taken: {error}");
        }
        (self.listening, self.called) = (outcome.is_ok(), count > 0);
        self.proven = self.listening && (self.proven || self.called);
    }
}
