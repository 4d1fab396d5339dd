//! Writes one grant's safe values, on a thread of its own, until the device has taken them.
//!
//! The thread is there before it is needed, and serves nothing else. So neither a provider that is
//! stuck nor another grant's dead device can delay a safe write. It also holds the grant's
//! [debt](super::debts), and outlives the grant's provider for as long as that is unpaid.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::debts::Debts;
use super::{Debt, Unconfirmed};
use crate::event::Event;
use crate::grant::{Access, Grant, Scope};
use crate::realtime::Rank;
use crate::text::printable;

/// How long one attempt may wait for its device.
const ATTEMPT: Duration = Duration::from_secs(1);
/// After this long an attempt is taken to be stuck in the kernel.
pub(super) const OVERDUE: Duration = Duration::from_millis(1500);
const FIRST_RETRY: Duration = Duration::from_millis(20);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
const NO_ANSWER: &str = "the device does not answer";
const UNCONFIRMED: &str = "the device has yet to confirm the safe values";

/// Dropping it ends the retries, unless it has been [abandoned](Desk::abandon).
pub(super) struct Keeper(Arc<Desk>);

pub(super) struct Desk {
    pub(super) access: Access,
    pub(super) scope: Scope,
    /// What it owes while it does.
    pub(super) debt: Debt,
    debts: Arc<Debts>,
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
    /// A provider has the outputs, so the safe values are not due.
    driving: bool,
    /// What these may write is left alone.
    spared: Vec<Scope>,
    /// No provider has the grant any more.
    abandoned: bool,
    closed: bool,
}

impl Keeper {
    pub(super) fn new(grant: &Grant, debts: &Arc<Debts>) -> std::io::Result<Self> {
        let desk = Arc::new(Desk {
            access: Access::new(grant, &debts.hardware),
            scope: grant.scope.clone(),
            debt: Debt::new(grant),
            debts: debts.clone(),
            job: Mutex::default(),
            changed: Condvar::new(),
        });
        if desk.scope.has_safe_values() {
            debts.add(&desk);
            let desk = desk.clone();
            std::thread::Builder::new().name("safe".into()).spawn(move || {
                desk.debts.real_time.enter(Rank::Scan);
                desk.work();
            })?;
        }
        Ok(Self(desk))
    }
}

impl std::ops::Deref for Keeper {
    type Target = Desk;

    fn deref(&self) -> &Desk {
        &self.0
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if !self.is_abandoned() {
            self.close(Instant::now());
        }
    }
}

impl Desk {
    /// Has the safe values written now. It does not wait.
    pub(super) fn request(&self) {
        let mut job = self.job.lock();
        if !job.abandoned {
            (job.driving, job.spared) = (false, Vec::new());
        }
        self.ask(&mut job);
    }

    /// The same for what is not among `spared`, unless all of them are to be written anyway.
    pub(super) fn request_except(&self, spared: Vec<Scope>) {
        let mut job = self.job.lock();
        if job.settled == job.requested || !job.spared.is_empty() {
            job.spared = spared;
        }
        self.ask(&mut job);
    }

    /// The same as [`Self::request`], unless a provider has the outputs.
    pub(super) fn request_unless_driving(&self) {
        let mut job = self.job.lock();
        if !job.driving && job.requested > 0 && job.spared.is_empty() {
            self.ask(&mut job);
        }
    }

    fn ask(&self, job: &mut Job) {
        if self.scope.has_safe_values() && !job.closed {
            job.requested += 1;
            self.changed.notify_all();
        }
    }

    /// Waits until the safe values are written.
    pub(super) fn confirm(&self, deadline: Instant) -> Result<(), Unconfirmed> {
        self.outcome_after(|job| job.settled < job.requested, deadline)
    }

    /// Waits for one attempt at them.
    pub(super) fn attempted(&self, deadline: Instant) -> Result<(), Unconfirmed> {
        self.outcome_after(|job| job.tried < job.requested, deadline)
    }

    fn outcome_after(
        &self,
        pending: fn(&Job) -> bool,
        deadline: Instant,
    ) -> Result<(), Unconfirmed> {
        let mut job = self.job.lock();
        self.changed.wait_while_until(&mut job, |job| pending(job) && !job.closed, deadline);
        if job.settled < job.requested { Err(self.unconfirmed(&job)) } else { Ok(()) }
    }

    /// Like [`Self::confirm`], but outputs that were never driven get one attempt and are no failure.
    pub(super) fn confirm_if_driven(&self, deadline: Instant) -> Result<(), Unconfirmed> {
        let _ = self.attempted(deadline);
        if self.is_driven() { self.confirm(deadline) } else { Ok(()) }
    }

    /// Gives the outputs to a provider. A pending write gets one last attempt and is then dropped,
    /// so that none lands in the middle of a run. It fails if an attempt is stuck, and might yet.
    pub(super) fn stand_down(&self) -> Result<(), Unconfirmed> {
        let mut job = self.job.lock();
        // A successor's request for what it gains has just had its attempt.
        let again = job.spared.is_empty();
        self.await_rest(&mut job, again)?;
        (job.settled, job.driving, job.told) = (job.requested, true, None);
        self.owe(job);
        Ok(())
    }

    /// Leaves what `successor` may write to it, after one last attempt.
    pub(super) fn give_way_to(&self, successor: &Scope) -> Result<(), Unconfirmed> {
        let mut job = self.job.lock();
        if job.abandoned && !job.spared.contains(successor) {
            self.await_rest(&mut job, true)?;
            if job.driven && !successor.guards_all() {
                // The successor would owe nothing for it, and may never write it.
                return Err(self.unconfirmed(&job));
            }
            job.spared.push(successor.clone());
            self.ask(&mut job);
            drop(job);
            self.debts.record();
        }
        Ok(())
    }

    /// Waits until no attempt is in progress, or is yet to be made for the first time.
    fn await_rest(&self, job: &mut MutexGuard<Job>, again: bool) -> Result<(), Unconfirmed> {
        if again && job.settled < job.requested {
            self.ask(job);
        }
        let busy =
            |job: &mut Job| job.attempt_began.is_some() || job.tried < job.requested && !job.closed;
        let stuck = self.changed.wait_while_for(job, busy, 2 * OVERDUE).timed_out();
        if stuck { Err(self.unconfirmed(job)) } else { Ok(()) }
    }

    /// Takes on a debt that another keeper or process ran up. With `driving`, a provider carries on
    /// with the outputs as they are.
    pub(super) fn inherit(&self, driving: bool) {
        let mut job = self.job.lock();
        job.driving |= driving && job.settled == job.requested;
        self.owe(job);
    }

    fn owe(&self, mut job: MutexGuard<Job>) {
        if self.scope.has_safe_values() && !std::mem::replace(&mut job.driven, true) {
            drop(job);
            self.debts.record();
        }
    }

    /// Its grant is gone. It writes what is not among `spared` once more, and goes on trying for as
    /// long as it has a debt.
    pub(super) fn abandon(&self, spared: Vec<Scope>) {
        let mut job = self.job.lock();
        (job.abandoned, job.driving, job.spared) = (true, false, spared);
        self.ask(&mut job);
        drop(job);
        self.debts.record();
    }

    /// Writes its debt off. If a provider has the grant, the safe values are still retried.
    pub(super) fn dismiss(&self) {
        let mut job = self.job.lock();
        job.driven &= job.driving;
        job.closed |= job.abandoned;
        self.changed.notify_all();
    }

    pub(super) fn is_driven(&self) -> bool {
        self.job.lock().driven
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.job.lock().abandoned
    }

    /// Its debt, and whether that is due.
    pub(super) fn debt(&self) -> Option<(Debt, bool)> {
        let job = self.job.lock();
        let spared = if job.abandoned { &job.spared[..] } else { &[] };
        let reason =
            || job.told.clone().and_then(Result::err).unwrap_or_else(|| UNCONFIRMED.into());
        job.driven.then(|| (self.debt.with(reason(), spared), !job.driving))
    }

    /// Why the safe values are not written, if an attempt has failed.
    pub(super) fn failure(&self) -> Option<Unconfirmed> {
        let job = self.job.lock();
        matches!(job.told, Some(Err(_))).then(|| self.unconfirmed(&job))
    }

    /// Shows an attempt that does not return.
    pub(super) fn tell_if_stuck(&self) {
        let mut job = self.job.lock();
        if job.attempt_began.is_some_and(|began| began.elapsed() > OVERDUE) {
            self.tell(&mut job, Err(NO_ANSWER.into()));
        }
    }

    /// Ends the retries, and waits for an attempt in progress to end too.
    pub(super) fn close(&self, deadline: Instant) {
        let mut job = self.job.lock();
        job.closed = true;
        self.changed.notify_all();
        self.changed.wait_while_until(&mut job, |job| job.attempt_began.is_some(), deadline);
    }

    fn work(&self) {
        let mut job = self.job.lock();
        let mut retry = FIRST_RETRY;
        loop {
            self.changed.wait_while(&mut job, |job| job.settled == job.requested && !job.closed);
            if job.closed {
                return;
            }
            let (serving, began, spared) = (job.requested, Instant::now(), job.spared.clone());
            job.attempt_began = Some(began);
            let outcome =
                MutexGuard::unlocked(&mut job, || self.access.drive_safe(&spared, began + ATTEMPT));
            (job.attempt_began, job.tried) = (None, serving);
            let whole = spared.is_empty() || job.abandoned && spared == job.spared;
            let paid = outcome.is_ok() && whole && !job.driving && std::mem::take(&mut job.driven);
            if outcome.is_ok() {
                (job.settled, retry) = (job.settled.max(serving), FIRST_RETRY);
            }
            job.closed |= job.abandoned && !job.driven && job.tried == job.requested;
            // Part of a grant that a provider goes on driving is no safe state to report.
            if spared.is_empty() || outcome.is_err() || job.told.is_some() {
                self.tell(&mut job, outcome.clone().map_err(|error| printable(&error.describe())));
            }
            self.changed.notify_all();
            let abandoned = job.abandoned;
            if paid {
                MutexGuard::unlocked(&mut job, || {
                    self.debts.paid(abandoned.then_some(&self.scope))
                });
            } else if outcome.is_err() {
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
            self.debts.bus.emit(Event::Safe {
                provider: self.debt.provider.clone(),
                grant: self.debt.grant.clone(),
                done: outcome.is_ok(),
                reason: outcome.clone().err(),
            });
            job.told = Some(outcome);
        }
    }

    fn unconfirmed(&self, job: &Job) -> Unconfirmed {
        let Debt { provider, grant, .. } = &self.debt;
        let reason = job.told.clone().and_then(Result::err).unwrap_or_else(|| NO_ANSWER.into());
        Unconfirmed { provider: provider.clone(), grant: grant.clone(), reason }
    }
}
