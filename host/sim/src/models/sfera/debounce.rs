//! A debounced input and its counters. There is no timer: whoever looks next finds it settled.

use std::time::{Duration, Instant};

use rustix::io::Errno;

#[derive(Clone)]
pub(super) struct Debouncer {
    level: bool,
    since: Instant,
    /// Unknown until the first level has lasted.
    state: Option<bool>,
    /// For off, and for on.
    times: [Duration; 2],
    counts: [u64; 2],
}

impl Debouncer {
    pub(super) fn new(now: Instant) -> Self {
        let times = [Duration::from_millis(50); 2];
        Self { level: false, since: now, state: None, times, counts: [0; 2] }
    }

    pub(super) fn sense(&mut self, level: bool, now: Instant) {
        self.settle(now);
        if level != self.level {
            (self.level, self.since) = (level, now);
        }
    }

    /// The text of the file whose name has `ending` after `_deb`.
    pub(super) fn show(&mut self, ending: &str, now: Instant) -> String {
        self.settle(now);
        let side = usize::from(!ending.starts_with("_off"));
        match ending {
            "" => self.state.map_or(-1, i8::from).to_string(),
            _ if ending.ends_with("_ms") => self.times[side].as_millis().to_string(),
            _ => self.counts[side].to_string(),
        }
    }

    /// A new time zeroes the counters, and makes the state unknown again.
    pub(super) fn set_time(
        &mut self,
        ending: &str,
        time: Duration,
        now: Instant,
    ) -> Result<(), Errno> {
        if !ending.ends_with("_ms") {
            return Err(Errno::ACCESS);
        }
        self.times[usize::from(!ending.starts_with("_off"))] = time;
        (self.since, self.state, self.counts) = (now, None, [0; 2]);
        Ok(())
    }

    fn settle(&mut self, now: Instant) {
        let side = usize::from(self.level);
        if self.state != Some(self.level) && now - self.since >= self.times[side] {
            self.state = Some(self.level);
            self.counts[side] += 1;
        }
    }
}
