//! Threads for calls that block. Each lane has its own, so no kind of call can hold up another.

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use tokio::sync::Semaphore;

use super::Failure;

/// How long a call waits for a thread.
const QUEUE_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub(crate) enum Lane {
    /// Reads, writes and forces.
    Quick,
    /// What waits for a provider, a compiler or a disk.
    Slow,
    /// Nothing but a stop.
    Stop,
    /// Queries of the history, which may be long and large.
    #[cfg(feature = "history")]
    History,
}

pub(super) struct Pool([Arc<Semaphore>; 4]);

impl Default for Pool {
    fn default() -> Self {
        Self([4, 16, 2, 3].map(|threads| Semaphore::new(threads).into()))
    }
}

impl Pool {
    /// Once it has begun, `call` runs to its end even if its client goes away.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        lane: Lane,
        call: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let turn = self.0[lane as usize].clone().acquire_owned();
        let Ok(Ok(thread)) = tokio::time::timeout(QUEUE_TIME, turn).await else {
            return Err(Failure::busy("the host is busy with other requests; try again"));
        };
        let outcome = tokio::task::spawn_blocking(move || {
            let _thread = thread;
            call()
        });
        outcome
            .await
            .map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
    }
}
