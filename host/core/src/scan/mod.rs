//! The scan: release the reads, wait for them up to a deadline, run the logic, release the writes.
//!
//! Nothing here runs plugin code, touches a device, allocates, frees, logs, or waits on a lock.
//! Other threads prepare what the scan needs as a [`Roster`], and drop what it is done with.

mod board;
mod changes;
mod image;
mod link;
mod port;
mod station;
mod stats;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use board::{Board, Roster};
pub(crate) use changes::{Changes, start_dispatcher};
pub use image::Image;
pub(crate) use link::{LiveLink, Source};
pub(crate) use port::{Condition, Port, Turn};
pub use stats::{Distribution, ScanStats};
pub(crate) use stats::{Histogram, Tally};

use crate::runtime::Mode;
use crate::sandbox::Ticker;
use crate::time;

/// How often a program's scan looks whether the last scan's writes have ended.
const WRITE_POLL: Duration = Duration::from_micros(25);

/// Drives a host's scans on the thread that owns it. Dropping it puts the site in stop.
pub struct Scan {
    board: Arc<Board>,
    roster: Roster,
    changes: Changes,
    ticker: &'static Ticker,
    cycle: Cycle,
    /// When the next scan should start.
    due: Option<u64>,
    /// A change held the mailbox when this scan began. Waking for it at once could starve its thread.
    roster_is_late: bool,
    /// Called once, on the thread that scans.
    on_first_scan: Option<Box<dyn FnOnce() + Send>>,
    on_drop: Box<dyn Fn() + Send>,
}

/// One scan.
#[derive(Clone, Copy, Default)]
struct Cycle {
    number: u64,
    period: u64,
    read_deadline: u64,
    /// When it should have started.
    planned: u64,
    started: u64,
    /// When its inputs were taken.
    sampled: u64,
    /// When they and the mode were all known, which is what the logic decides by.
    shown: u64,
    /// When its writes were released; 0 until then.
    released: u64,
    running: bool,
}

impl Scan {
    pub(crate) fn new(
        board: Arc<Board>,
        changes: Changes,
        ticker: &'static Ticker,
        on_first_scan: impl FnOnce() + Send + 'static,
        on_drop: impl Fn() + Send + 'static,
    ) -> Self {
        Self {
            board,
            roster: Roster::default(),
            changes,
            ticker,
            cycle: Cycle::default(),
            due: None,
            roster_is_late: false,
            on_first_scan: Some(Box::new(on_first_scan)),
            on_drop: Box::new(on_drop),
        }
    }

    /// Waits for the next scan's time and for its inputs. `None` once the host has shut down.
    ///
    /// Scans start at absolute times. Those that were missed are skipped, and counted as overruns.
    pub fn wait(&mut self) -> Option<Image<'_>> {
        self.prepare_thread();
        let due = self.due.unwrap_or_else(time::now);
        match self.roster_is_late {
            true => self.board.sleep_until(due),
            false => self.board.sleep_until_due(due),
        }
        self.begin(due.min(time::now()), u64::MAX)
    }

    /// Starts a scan at once, for a program that keeps its own time. It waits no longer than the
    /// read deadline. `None` once the host has shut down.
    pub fn now(&mut self) -> Option<Image<'_>> {
        self.prepare_thread();
        self.begin(time::now(), u64::MAX)
    }

    /// As [`Self::now`], but it waits no longer than `patience` either.
    ///
    /// It may follow the last scan at once. A provider that is still writing cannot be read, so up
    /// to half of `patience` goes to waiting for that.
    pub fn within(&mut self, patience: Duration) -> Option<Image<'_>> {
        self.prepare_thread();
        let deadline = time::now().saturating_add(time::nanos(patience));
        self.await_writes(patience / 2);
        let now = time::now();
        self.begin(now, deadline.saturating_sub(now))
    }

    /// Opens the last scan again, for outputs that came after its end. Nothing is read.
    ///
    /// It waits up to `patience` for that scan's writes. A provider that is busy beyond that gets
    /// the new values in the next scan.
    pub fn amend(&mut self, patience: Duration) -> Image<'_> {
        self.await_writes(patience);
        self.cycle.running &= self.board.mode() == Mode::Run;
        Image::new(self)
    }

    fn await_writes(&self, patience: Duration) {
        let deadline = time::now().saturating_add(time::nanos(patience));
        for station in self.roster.ports.iter().filter_map(|port| port.station()) {
            while station.is_writing_promptly() && time::now() < deadline && !self.board.is_over() {
                self.board.sleep_until(deadline.min(time::now() + time::nanos(WRITE_POLL)));
            }
        }
    }

    fn prepare_thread(&mut self) {
        if let Some(prepare) = self.on_first_scan.take() {
            prepare();
        }
    }

    fn begin(&mut self, due: u64, patience: u64) -> Option<Image<'_>> {
        if self.board.is_over() {
            return None;
        }
        let started = time::now();
        self.ticker.tick();
        self.record_last_busy_time(started);
        self.adopt_new_roster();

        let (period, late) = (self.roster.period.max(1), started.saturating_sub(due));
        let missed = late / period;
        let planned = due + missed * period;
        self.due = Some(planned + period);
        self.board.tally.count_scan(late, missed);
        let (number, read_deadline) =
            (self.cycle.number + 1, self.roster.read_deadline.min(patience));
        self.cycle = Cycle { number, period, read_deadline, planned, started, ..Cycle::default() };

        self.stations(|station, cycle, _| station.release_read(cycle));
        self.board.wait_for_reads(started + read_deadline);
        self.cycle.sampled = time::now();
        self.cycle.running = self.board.mode() == Mode::Run;
        self.stations(|station, cycle, changes| station.take_inputs(cycle, changes));

        self.cycle.shown = time::now();
        if !self.cycle.running {
            self.roster.links.iter().for_each(|link| link.rest());
        } else if let Some(_unchanged) = self.board.unchanged() {
            self.roster.links.iter().for_each(|link| link.run(self.cycle.planned));
        }
        Some(Image::new(self))
    }

    fn finish(&mut self) {
        if let Some(_unchanged) = self.board.unchanged() {
            for mut station in self.roster.ports.iter().filter_map(|port| port.station()) {
                station.release_write(&self.cycle, &mut self.changes);
            }
        }
        self.changes.flush();
        self.cycle.released = time::now();
    }

    fn stations(&mut self, mut visit: impl FnMut(&mut station::Station, &Cycle, &mut Changes)) {
        for mut station in self.roster.ports.iter().filter_map(|port| port.station()) {
            visit(&mut station, &self.cycle, &mut self.changes);
        }
    }

    /// The scan does not wait for writes, so it learns how long they took when the next one starts.
    fn record_last_busy_time(&mut self, now: u64) {
        if self.cycle.released != 0 {
            let mut end = self.cycle.released;
            self.stations(|station, _, _| end = end.max(station.write_ended(now)));
            self.board.tally.busy.record(end - self.cycle.started);
        }
    }

    fn adopt_new_roster(&mut self) {
        self.roster_is_late = !self.board.exchange_roster(&mut self.roster, |old| {
            old.ports.iter().for_each(|port| port.mark_abandoned(&mut self.changes));
        });
    }
}

impl Drop for Scan {
    fn drop(&mut self) {
        (self.on_drop)();
    }
}
