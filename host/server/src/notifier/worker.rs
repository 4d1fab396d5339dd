//! A notifier's threads: starting them, pacing their retries, and ending them in bounded time.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Context;

/// How long a stopped notifier has to save and send what it holds.
const FAREWELL: Duration = Duration::from_secs(2);
const FIRST_RETRY: Duration = Duration::from_millis(200);
const LONGEST_RETRY: Duration = Duration::from_secs(15);

#[derive(Default)]
pub(super) struct Stop {
    since: Mutex<Option<Instant>>,
    raised: Condvar,
}

impl Stop {
    /// Returns when it was first raised.
    pub(super) fn raise(&self) -> Instant {
        let since = *self.since.lock().get_or_insert_with(Instant::now);
        self.raised.notify_all();
        since
    }
}

/// Dropping it stops the notifier, and waits a little for this thread. One that is stuck in a call
/// to its target is left to end by itself.
pub(crate) struct Worker {
    context: Context,
    ended: mpsc::Receiver<()>,
    /// How long it is waited for.
    pub(super) farewell: Duration,
}

impl Context {
    pub(crate) fn spawn(
        &self,
        name: &str,
        work: impl FnOnce(&Context) + Send + 'static,
    ) -> Result<Worker, String> {
        let (context, (alive, ended)) = (self.clone(), mpsc::channel());
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
            let _alive = alive;
            work(&context);
        });
        thread.map_err(|error| format!("cannot start a thread: {error}"))?;
        Ok(Worker { context: self.clone(), ended, farewell: FAREWELL })
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.since.lock().is_some()
    }

    /// Sleeps, and says whether the notifier is to go on.
    pub(crate) fn pause(&self, time: Duration) -> bool {
        let mut since = self.stop.since.lock();
        self.stop.raised.wait_while_for(&mut since, |since| since.is_none(), time);
        since.is_none()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self
            .ended
            .recv_timeout(self.farewell.saturating_sub(self.context.stop.raise().elapsed()));
    }
}

/// The waits between attempts. A new one starts over.
pub(crate) struct Backoff(Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(FIRST_RETRY)
    }
}

impl Backoff {
    pub(crate) fn next_wait(&mut self) -> Duration {
        let wait = self.0;
        self.0 = (2 * wait).min(LONGEST_RETRY);
        wait
    }
}
