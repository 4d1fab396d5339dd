//! The second phase of a reload: one step between two scans, after which only the new site applies.
//!
//! Nothing in that step can fail or waits for a device. The [swaps](super::swap) follow it.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::host::Helpers;
use super::keeper::OVERDUE;
use super::provider::{Order, Provider};
use super::reload::{PreparedReload, Step};
use super::swap::{Departure, TakeOver};
use super::{Reloaded, State, Unconfirmed};
use crate::channel::Interruption;
use crate::scan::Condition;
use crate::site::OnFault;

/// A successor has its predecessors' calls and two attempts at safe values to wait for.
const TAKE_OVER: Duration = Duration::from_secs(10);

/// A reload that has taken effect. No other begins until this is finished or dropped.
pub struct CommittedReload<'a> {
    departures: Vec<Arc<Departure>>,
    take_overs: Vec<Receiver<Vec<Unconfirmed>>>,
    reloaded: Reloaded,
    _reloading: MutexGuard<'a, Option<Helpers>>,
}

impl<'a> PreparedReload<'a> {
    /// Puts the new site in place of the running one.
    pub fn commit(self) -> CommittedReload<'a> {
        let Self { host, plan, mut steps, revives, mut reloaded, reloading } = self;
        let (shared, steps) = (&host.shared, std::mem::take(&mut steps.0));
        let mut wiring = shared.wiring.lock();
        // A stop waits for this, and then finds both the old providers and the new.
        let mut providers = shared.providers.lock();
        let next: Vec<Arc<Provider>> = steps.iter().map(|step| step.provider().clone()).collect();

        let mut departures = Vec::new();
        for old in providers.iter().filter(|old| next.iter().all(|new| new.name() != old.name())) {
            departures.push(Departure::ending(old.clone(), None));
            wiring.detach(old.name());
            reloaded.removed.push(old.name().into());
        }
        let (mut starting, mut swaps) = (Vec::new(), Vec::new());
        for step in steps {
            let name = step.provider().name().to_owned();
            match step {
                Step::Keep(kept) if revives && waits_for_operator(&kept) => {
                    kept.order(Order::Restart);
                    reloaded.restarted.push(name);
                }
                Step::Keep(_) => {}
                Step::Add(new) => {
                    new.attach_as_planned(&mut wiring);
                    starting.push(new);
                    reloaded.added.push(name);
                }
                Step::Replace { old, new, moved } => {
                    departures.push(Departure::ending(old, Some(new.clone())));
                    wiring.interrupt(&name, |_| true, Interruption::Pause);
                    wiring.interrupt(&name, |it| moved.contains(it), Interruption::Removal);
                    new.attach_as_planned(&mut wiring);
                    starting.push(new);
                    reloaded.restarted.push(name);
                }
                Step::Swap { old, new, layout, moved } => {
                    wiring.interrupt(&name, |it| moved.contains(it), Interruption::Removal);
                    // The layout was checked when the new version stood by.
                    let _ =
                        new.attach(&mut wiring, layout).map(|it| it.set_condition(Condition::Live));
                    departures.push(Departure::swapping(old, new.clone(), moved));
                    new.set_state(State::Running, None);
                    swaps.extend(departures.last().map(|own| (new, own.clone())));
                    reloaded.swapped.push(name);
                }
            }
        }
        shared.departing.lock().extend(departures.iter().map(|it| it.old.clone()));
        *providers = next;
        wiring.set_site(plan.site.clone());
        wiring.publish(shared);

        let in_the_way = |new: &Provider, starting| {
            departures.iter().filter(|it| it.is_in_the_way_of(new, starting)).cloned().collect()
        };
        starting.iter().for_each(|new| new.order(Order::Start(in_the_way(new, true))));
        let take_over = |(new, own): (Arc<Provider>, _)| {
            let (report, reported) = mpsc::sync_channel(1);
            new.order(Order::TakeOver(TakeOver {
                own,
                in_the_way: in_the_way(&new, false),
                report,
            }));
            reported
        };
        let take_overs = swaps.into_iter().map(take_over).collect();
        drop((providers, wiring));

        shared.ports.keep_only(&plan.site);
        if plan.site.scan.real_time != shared.real_time {
            shared.warn("priority, cpus and lock-memory change only when dinrail is started again");
        }
        shared.warn_of(&plan);
        CommittedReload { departures, take_overs, reloaded, _reloading: reloading }
    }
}

impl CommittedReload<'_> {
    /// Waits until what was given up is safe. What is not by then stays a debt, and is named in
    /// [`Reloaded::failures`].
    pub fn finish(mut self) -> Reloaded {
        self.departures.iter().for_each(|departure| _ = departure.complete());
        let deadline = Instant::now() + OVERDUE;
        let given_up = self.departures.iter().flat_map(|departure| departure.given_up());
        let mut unconfirmed: Vec<Unconfirmed> =
            given_up.filter_map(|keeper| keeper.confirm_if_driven(deadline).err()).collect();
        let reports = self.take_overs.iter().flat_map(|reported| reported.recv_timeout(TAKE_OVER));
        unconfirmed.extend(reports.flatten());
        self.reloaded.failures.extend(unconfirmed.iter().map(Unconfirmed::to_string));
        std::mem::take(&mut self.reloaded)
    }
}

impl Drop for CommittedReload<'_> {
    fn drop(&mut self) {
        // A provider that has no successor would otherwise take its debts with it.
        self.departures.iter().for_each(|departure| _ = departure.complete());
    }
}

fn waits_for_operator(provider: &Provider) -> bool {
    match provider.state() {
        State::Faulted => provider.plan.settings.on_fault == OnFault::Virtual,
        state => state == State::Quarantined,
    }
}
