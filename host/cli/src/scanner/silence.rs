//! Tells a guardian that hangs from one that is busy with a slow request.

use std::time::{Duration, Instant};

use dinrail_exchange::Wire;
use parking_lot::Mutex;

/// At most one echo is under way, so asking for it never blocks.
pub struct Silence {
    echo: Wire,
    asked: Mutex<Option<Instant>>,
}

impl Silence {
    pub fn new(echo: Wire) -> Self {
        Self { echo, asked: Mutex::default() }
    }

    /// Asks the guardian for a sign of life, unless it owes one.
    pub fn probe(&self) {
        self.asked.lock().get_or_insert_with(|| {
            let _ = self.echo.send(&());
            Instant::now()
        });
    }

    /// For how long it has owed one.
    pub fn length(&self) -> Duration {
        let mut asked = self.asked.lock();
        if asked.take_if(|_| self.echo.is_ready_within(Duration::ZERO)).is_some() {
            let _ = self.echo.receive::<()>();
        }
        asked.map_or(Duration::ZERO, |asked| asked.elapsed())
    }
}
