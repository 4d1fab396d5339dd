//! What follows a reload's commit: old providers leave, and their successors take the outputs over.
//!
//! What is given up goes safe, or becomes a debt, before anything else is given it. Each successor
//! waits on its own thread and only for those in its way, so a slow device delays no other.

use std::collections::HashSet;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::host::FAREWELL;
use super::keeper::{Keeper, OVERDUE};
use super::provider::{Order, Provider};
use super::{State, Unconfirmed};
use crate::grant::Scope;
use crate::sandbox::Export;

/// A provider that a reload has taken out of the site.
pub(super) struct Departure {
    pub(super) old: Arc<Provider>,
    /// The provider of that name in the new site.
    successor: Option<Arc<Provider>>,
    /// Whether that carries on with the outputs as they are.
    swapped: bool,
    deadline: Instant,
    /// Once it is over: whether the outputs can be carried on with.
    handed_over: OnceLock<bool>,
}

impl Departure {
    /// Ends `old` through its safe state.
    pub(super) fn ending(old: Arc<Provider>, successor: Option<Arc<Provider>>) -> Arc<Self> {
        old.finish();
        let (deadline, handed_over) = (Instant::now() + FAREWELL, OnceLock::new());
        Arc::new(Self { old, successor, swapped: false, deadline, handed_over })
    }

    /// Has `old` make the outputs in `given_up` safe, and leave the rest to `new`.
    pub(super) fn swapping(
        old: Arc<Provider>,
        new: Arc<Provider>,
        given_up: HashSet<String>,
    ) -> Arc<Self> {
        old.dismiss(Order::HandOver(given_up));
        let deadline = Instant::now() + 2 * old.plan.settings.limits.for_export(Export::Command).1;
        Arc::new(Self {
            old,
            successor: Some(new),
            swapped: true,
            deadline,
            handed_over: OnceLock::new(),
        })
    }

    /// Whether `new` must wait for it. One that ends may have any line or port that `new` needs.
    pub(super) fn is_in_the_way_of(&self, new: &Provider, starting: bool) -> bool {
        let overlap = |ours: &Scope| new.scopes().iter().any(|theirs| ours.overlaps(theirs));
        starting && !self.swapped || self.old.scopes().iter().any(overlap)
    }

    /// Waits until it has left its devices, and leaves its debts to be paid without it. Returns
    /// whether it handed its outputs over.
    pub(super) fn complete(&self) -> bool {
        *self.handed_over.get_or_init(|| {
            let Self { old, successor, swapped, .. } = self;
            old.wait_until_left_or_warn(self.deadline);
            let heir = successor.as_ref().filter(|_| *swapped && old.has_handed_over());
            // One that starts afresh writes its safe values first. Two keepers could disturb each
            // other, as on a serial port whose baud rate has changed.
            let later = successor.iter().flat_map(|successor| &successor.keepers);
            let later: Vec<_> =
                later.filter(|it| heir.is_some() || it.scope.guards_all()).collect();
            for keeper in self.given_up() {
                let inherits =
                    |it: &&&Arc<Keeper>| keeper.is_driven() && it.scope.overlaps(&keeper.scope);
                later.iter().filter(inherits).for_each(|later| later.inherit(heir.is_some()));
                keeper.abandon(later.iter().map(|later| later.scope.clone()).collect());
            }
            if !swapped {
                old.reporter.tell_of_dropped();
                old.set_state(State::Stopped, None);
            }
            old.shared.departing.lock().retain(|other| !Arc::ptr_eq(other, old));
            heir.is_some()
        })
    }

    /// The keepers of the grants that the successor does not have as they were.
    pub(super) fn given_up(&self) -> impl Iterator<Item = &Arc<Keeper>> {
        self.old.keepers.iter().filter(|it| !self.successor.as_ref().is_some_and(|new| new.has(it)))
    }
}

/// What a successor does before it drives.
pub(super) struct TakeOver {
    pub(super) own: Arc<Departure>,
    pub(super) in_the_way: Vec<Arc<Departure>>,
    /// Gets what could not be made safe.
    pub(super) report: SyncSender<Vec<Unconfirmed>>,
}

impl TakeOver {
    /// Returns whether `new` can carry on with the outputs as they are.
    pub(super) fn run(self, new: &Provider) -> bool {
        let mut carries_on = self.own.complete();
        self.in_the_way.iter().for_each(|other| _ = other.complete());
        let mut unconfirmed = Vec::new();
        if carries_on {
            unconfirmed = secure_gains(&self.own.old, new);
            let losses = secure_losses(&self.own.old, new);
            // Those outputs may be on, and only the safe state keeps that as a debt.
            carries_on = losses.is_empty();
            unconfirmed.extend(losses);
        }
        let _ = self.report.send(unconfirmed);
        carries_on
    }
}

/// Makes safe what the new version's grants gain.
fn secure_gains(old: &Provider, new: &Provider) -> Vec<Unconfirmed> {
    let gaining = new.keepers.iter().filter(|keeper| !old.has(keeper));
    attempt(gaining.map(|keeper| (keeper, old.scopes())).collect())
}

/// Makes safe what the new version no longer asks for, whatever the old one did about it.
fn secure_losses(old: &Provider, new: &Provider) -> Vec<Unconfirmed> {
    let losing = new.grants().filter_map(|(grant, keeper)| {
        let [before, now] = [old, new].map(|provider| {
            provider.plan.requests.iter().find(|request| request.name == grant.origin.name)
        });
        let used = now.filter(|_| now != before && keeper.is_driven())?.within(&grant.scope)?;
        Some((keeper, vec![used]))
    });
    attempt(losing.collect())
}

/// Gives each keeper one attempt, all at once, at what its scopes leave.
fn attempt(jobs: Vec<(&Arc<Keeper>, Vec<Scope>)>) -> Vec<Unconfirmed> {
    jobs.iter().for_each(|(keeper, spared)| keeper.request_except(spared.clone()));
    let deadline = Instant::now() + 2 * OVERDUE;
    jobs.iter().filter_map(|(keeper, _)| keeper.attempted(deadline).err()).collect()
}
