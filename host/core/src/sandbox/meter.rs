//! The two clocks that bound every call: the thread's CPU time, and wall time.
//!
//! Neither may fault a healthy guest on a busy machine, so each needs proof that the guest itself
//! ran on. The hot path makes no system call.

use std::sync::atomic::{AtomicU8, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use humantime::format_duration;

use super::Export;
use super::ticker::TICK;
use crate::site::Limits;
use crate::{limits, realtime, time};

/// A reading of the CPU clock serves as the start of calls until the thread may have run this long
/// since. That much can be billed to a call wrongly.
const CPU_READING_LIFE: Duration = Duration::from_micros(100);
/// About what the thread runs between two calls of a scan.
const BETWEEN_CALLS: Duration = Duration::from_micros(5);

/// A limit that a guest went past. It travels through wasmtime as the cause of a trap.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Exceeded(pub(super) String);

/// Shows another thread which call is in progress, since a thread that is stuck in the kernel
/// cannot report that itself.
#[derive(Default)]
pub(crate) struct Progress {
    /// Odd during a call.
    steps: AtomicU32,
    export: AtomicU8,
    thread: OnceLock<realtime::Thread>,
}

impl Progress {
    /// The call in progress, with a number that no other recent call has.
    pub(crate) fn current(&self) -> Option<(u32, Export)> {
        let step = self.steps.load(Ordering::Acquire);
        (step % 2 == 1).then(|| (step, Export::from_index(self.export.load(Ordering::Relaxed))))
    }

    /// Whether the thread that makes the calls outranks every ordinary one just now.
    pub(crate) fn is_real_time(&self) -> bool {
        self.thread.get().is_some_and(|thread| thread.is_real_time())
    }

    /// Ends the call that a panic cut short, if there was one.
    pub(crate) fn abandon(&self) -> Option<Export> {
        let (_, export) = self.current()?;
        self.step();
        Some(export)
    }

    /// Only the provider's own thread calls this.
    fn step(&self) {
        self.steps.store(self.steps.load(Ordering::Relaxed).wrapping_add(1), Ordering::Release);
    }
}

impl Limits {
    /// The CPU time and the wall time that a call of `export` may take.
    pub(crate) fn for_export(&self, export: Export) -> (Duration, Duration) {
        match export {
            Export::ReadInputs | Export::WriteOutputs => (self.budget, self.timeout),
            _ => (self.budget.max(limits::SETUP_BUDGET), self.timeout.max(limits::SETUP_TIMEOUT)),
        }
    }
}

pub(super) struct Meter {
    progress: Arc<Progress>,
    budget: Duration,
    timeout: Duration,
    deadline: Instant,
    /// The CPU clock when it was last read, and how long the thread may have run since.
    cpu: u64,
    since_reading: Duration,
    /// The wall time of the last call.
    pub(super) took: Duration,
    used: u64,
    longest_stretch: u64,
    checks_past_deadline: u32,
    /// Present while the thread has given up its real-time priority.
    demotion: Option<realtime::Demotion>,
}

impl Meter {
    pub(super) fn new(progress: Arc<Progress>) -> Self {
        progress.thread.get_or_init(realtime::Thread::current);
        let now = Instant::now();
        Self {
            progress,
            budget: Duration::ZERO,
            timeout: Duration::ZERO,
            deadline: now,
            cpu: 0,
            since_reading: Duration::MAX,
            took: Duration::ZERO,
            used: 0,
            longest_stretch: 0,
            checks_past_deadline: 0,
            demotion: None,
        }
    }

    /// Starts both clocks, and gives the call's deadline.
    pub(super) fn start(&mut self, export: Export, limits: &Limits) -> Instant {
        let now = Instant::now();
        let in_scan = matches!(export, Export::ReadInputs | Export::WriteOutputs);
        if !in_scan || self.since_reading > CPU_READING_LIFE {
            self.read_cpu();
        }
        (self.budget, self.timeout) = limits.for_export(export);
        (self.used, self.longest_stretch, self.checks_past_deadline) = (0, 0, 0);
        self.deadline = now + self.timeout;
        self.progress.export.store(export as u8, Ordering::Relaxed);
        self.progress.step();
        self.deadline
    }

    pub(super) fn stop(&mut self) {
        self.progress.step();
        self.demotion = None;
        self.took = (self.deadline - self.timeout).elapsed();
        self.since_reading += self.took + BETWEEN_CALLS;
    }

    pub(super) fn read_cpu(&mut self) -> u64 {
        (self.cpu, self.since_reading) = (time::thread_cpu(), Duration::ZERO);
        self.cpu
    }

    /// Called at each tick that finds the guest running. `unbilled` is the part of the CPU time
    /// since the last tick that does not count against the budget.
    pub(super) fn check(&mut self, unbilled: u64) -> Result<(), Exceeded> {
        let (before, now) = (self.cpu, Instant::now());
        let stretch = self.read_cpu().saturating_sub(before);
        let billed = stretch.saturating_sub(unbilled);
        self.used += billed;
        self.longest_stretch = self.longest_stretch.max(billed);

        let tick = time::nanos(TICK);
        if self.used + unbilled > tick / 2 && self.demotion.is_none() {
            // At equal real-time priority nothing preempts, so its neighbours would wait for its budget.
            self.demotion = Some(realtime::demote());
        }
        // The kernel bills interrupts and a hypervisor's pauses to whichever thread was running.
        // One such stretch is forgiven. A guest that spins has many.
        let over_budget =
            self.used - self.longest_stretch.saturating_sub(tick) > time::nanos(self.budget);
        if now > self.deadline {
            // Its hostcalls now fail at once. It gets the CPU for a moment to return that error.
            self.checks_past_deadline += u32::from(stretch > tick / 10);
            if over_budget || self.checks_past_deadline > 3 {
                return Err(self.timed_out());
            }
        } else if over_budget {
            return Err(Exceeded(format!("over its {} budget", format_duration(self.budget))));
        }
        Ok(())
    }

    pub(super) fn timed_out(&self) -> Exceeded {
        Exceeded(format!("over its {} timeout", format_duration(self.timeout)))
    }
}
