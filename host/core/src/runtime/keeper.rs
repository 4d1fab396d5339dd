//! Writes one grant's safe values, on a thread of its own, until the device has taken them.
//!
//! The thread is there before it is needed, and serves nothing else. So neither a provider that is
//! stuck nor another grant's dead device can delay a safe write.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Unconfirmed;
use crate::event::{Bus, Event};
use crate::grant::{Access, Grant, Hardware};
use crate::realtime::Rank;
use crate::site::RealTime;
use crate::text::printable;

/// How long one attempt may wait for its device.
pub(super) const ATTEMPT: Duration = Duration::from_secs(1);
/// After this long an attempt is taken to be stuck in the kernel.
pub(super) const OVERDUE: Duration = Duration::from_millis(1500);
const FIRST_RETRY: Duration = Duration::from_millis(20);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
const NO_ANSWER: &str = "the device does not answer";

pub(super) struct Keeper(Arc<Desk>);

struct Desk {
    access: Access,
    has_safe_values: bool,
    bus: Bus,
    job: Mutex<Job>,
    changed: Condvar,
}

#[derive(Default)]
struct Job {
    /// Requests are numbered. An attempt serves those that came before it began.
    requested: u64,
    tried: u64,
    settled: u64,
    attempt_began: Option<Instant>,
    /// What the subscribers were last told, unless the outputs have been driven since.
    told: Option<Result<(), String>>,
    /// A provider may have moved the outputs since they were last made safe.
    driven: bool,
    closed: bool,
}

impl Keeper {
    pub(super) fn new(
        grant: &Grant,
        hardware: &Hardware,
        bus: &Bus,
        real_time: &RealTime,
    ) -> std::io::Result<Self> {
        let desk = Arc::new(Desk {
            access: Access::new(grant, hardware),
            has_safe_values: grant.scope.has_safe_values(),
            bus: bus.clone(),
            job: Mutex::default(),
            changed: Condvar::new(),
        });
        if desk.has_safe_values {
            let (desk, real_time) = (desk.clone(), real_time.clone());
            std::thread::Builder::new().name("safe".into()).spawn(move || {
                real_time.enter(Rank::Scan);
                desk.work();
            })?;
        }
        Ok(Self(desk))
    }

    pub(super) fn access(&self) -> &Access {
        &self.0.access
    }

    /// Has the safe values written now. It does not wait.
    pub(super) fn request(&self) {
        if self.0.has_safe_values {
            self.0.job.lock().requested += 1;
            self.0.changed.notify_all();
        }
    }

    /// Waits until the safe values are written.
    pub(super) fn confirm(&self, deadline: Instant) -> Result<(), Unconfirmed> {
        let mut job = self.0.job.lock();
        self.0.changed.wait_while_until(&mut job, |job| job.settled < job.requested, deadline);
        if job.settled < job.requested { Err(self.0.unconfirmed(&job)) } else { Ok(()) }
    }

    /// Like [`Self::confirm`], but outputs that were never driven get one attempt and are no failure.
    pub(super) fn confirm_if_driven(&self, deadline: Instant) -> Result<(), Unconfirmed> {
        let mut job = self.0.job.lock();
        self.0.changed.wait_while_until(&mut job, |job| job.tried < job.requested, deadline);
        let driven = job.driven;
        drop(job);
        if driven { self.confirm(deadline) } else { Ok(()) }
    }

    /// Gives a pending write one last attempt and then drops it, so that none lands in the middle of
    /// a run. It fails if an attempt is stuck, and might yet.
    pub(super) fn stand_down(&self) -> Result<(), Unconfirmed> {
        let mut job = self.0.job.lock();
        if job.settled < job.requested {
            job.requested += 1;
            self.0.changed.notify_all();
            let pending = |job: &mut Job| job.tried < job.requested || job.attempt_began.is_some();
            if self.0.changed.wait_while_for(&mut job, pending, 2 * OVERDUE).timed_out() {
                return Err(self.0.unconfirmed(&job));
            }
            job.settled = job.requested;
        }
        (job.driven, job.told) = (self.0.has_safe_values, None);
        Ok(())
    }

    /// Shows an attempt that does not return.
    pub(super) fn tell_if_stuck(&self) {
        let mut job = self.0.job.lock();
        if job.attempt_began.is_some_and(|began| began.elapsed() > OVERDUE) {
            self.0.tell(&mut job, Err(NO_ANSWER.into()));
        }
    }

    /// Ends the retries, and waits for an attempt in progress to end too.
    pub(super) fn close(&self, deadline: Instant) {
        let mut job = self.0.job.lock();
        job.closed = true;
        self.0.changed.notify_all();
        self.0.changed.wait_while_until(&mut job, |job| job.attempt_began.is_some(), deadline);
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.close(Instant::now());
    }
}

impl Desk {
    fn work(&self) {
        let mut job = self.job.lock();
        let mut retry = FIRST_RETRY;
        loop {
            self.changed.wait_while(&mut job, |job| job.settled == job.requested && !job.closed);
            if job.closed {
                return;
            }
            let (serving, began) = (job.requested, Instant::now());
            job.attempt_began = Some(began);
            let outcome =
                MutexGuard::unlocked(&mut job, || self.access.drive_safe(None, began + ATTEMPT));
            (job.attempt_began, job.tried) = (None, serving);
            if outcome.is_ok() {
                (job.settled, job.driven, retry) = (job.settled.max(serving), false, FIRST_RETRY);
            }
            self.tell(&mut job, outcome.clone().map_err(|error| printable(&error.describe())));
            self.changed.notify_all();
            if outcome.is_err() {
                self.changed.wait_while_for(
                    &mut job,
                    |job| job.requested == serving && !job.closed,
                    retry,
                );
                retry = (2 * retry).min(LONGEST_RETRY);
            }
        }
    }

    fn tell(&self, job: &mut Job, outcome: Result<(), String>) {
        if job.told.as_ref() != Some(&outcome) {
            let origin = self.access.origin();
            self.bus.emit(Event::Safe {
                provider: origin.provider.clone(),
                grant: origin.name.clone(),
                done: outcome.is_ok(),
                reason: outcome.clone().err(),
            });
            job.told = Some(outcome);
        }
    }

    fn unconfirmed(&self, job: &Job) -> Unconfirmed {
        let origin = self.access.origin();
        let reason = job.told.clone().and_then(Result::err).unwrap_or_else(|| NO_ANSWER.into());
        Unconfirmed { provider: origin.provider.clone(), grant: origin.name.clone(), reason }
    }
}
