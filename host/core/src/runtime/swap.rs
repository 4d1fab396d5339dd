//! Passes outputs from a running provider to its successor, which stands by. What is given up goes
//! safe, and the rest does not move.

use std::sync::Arc;
use std::time::Instant;

use super::keeper::{ATTEMPT, Keeper};
use super::provider::{Order, Provider};
use super::shared::Shared;
use super::{State, Unconfirmed};
use crate::channel::Layout;
use crate::grant::{Grant, Scope};
use crate::sandbox::Export;
use crate::scan::Condition;
use crate::site::{Link, Site};

pub(super) struct Swap {
    pub(super) old: Arc<Provider>,
    pub(super) new: Arc<Provider>,
    /// The channels of `new`.
    pub(super) layout: Arc<Layout>,
}

/// One after another, so that a slow device keeps no other provider out of the scan.
pub(super) fn all(shared: &Shared, swaps: &[&Swap], next: &Site) -> Vec<Unconfirmed> {
    let (mut unconfirmed, mut driving) = (Vec::new(), swaps.to_vec());
    for &swap in swaps {
        // An output's last owner must have made it safe before the next one drives it.
        let in_the_way =
            |other: &mut &Swap| std::ptr::eq(*other, swap) || swap.inherits_from(other);
        for other in driving.extract_if(.., in_the_way) {
            unconfirmed.extend(other.hand_over());
        }
        unconfirmed.extend(swap.secure_gains());
        swap.take_over(shared, next);
    }
    unconfirmed
}

impl Swap {
    fn inherits_from(&self, other: &Self) -> bool {
        self.new.grants().any(|(ours, _)| {
            other.old.grants().any(|(theirs, _)| ours.scope.shared_output(&theirs.scope).is_some())
        })
    }

    /// Ends the old version, and makes safe what its grants lose.
    fn hand_over(&self) -> Vec<Unconfirmed> {
        let Self { old, new, layout } = self;
        old.dismiss(Order::HandOver(layout.clone()));
        let patience = 2 * old.plan.settings.limits.for_export(Export::Command).1;
        old.wait_until_left(Instant::now() + patience);
        old.grants()
            .filter_map(|(grant, keeper)| secure_difference(grant, keeper, new).err())
            .collect()
    }

    /// Makes safe what the new version's grants gain, and what it no longer asks for.
    fn secure_gains(&self) -> Vec<Unconfirmed> {
        let mut unconfirmed = Vec::new();
        for (grant, keeper) in self.new.grants() {
            unconfirmed.extend(secure_difference(grant, keeper, &self.old).err());
            // A channel that moved to another output of the same grant would leave the first one on.
            let [before, now] = [&self.old, &self.new].map(|provider| {
                provider.plan.requests.iter().find(|request| request.name == grant.origin.name)
            });
            if let Some(used) =
                now.filter(|_| now != before).and_then(|now| now.within(&grant.scope))
            {
                unconfirmed.extend(drive_safe_except(keeper, Some(&used)).err());
            }
        }
        unconfirmed
    }

    fn take_over(&self, shared: &Shared, next: &Site) {
        let Self { old, new, layout } = self;
        // A stop must find the new provider from the moment that it can open its gate.
        for provider in shared.providers.lock().iter_mut().filter(|it| Arc::ptr_eq(it, old)) {
            *provider = new.clone();
        }
        let providers = shared.providers();
        let mut wiring = shared.wiring.lock();
        if let Ok(port) = new.attach(&mut wiring, layout.clone()) {
            port.set_condition(Condition::Live);
        }
        let links = links_meanwhile(wiring.site(), next, &providers);
        let site = Site { links, ..Site::clone(wiring.site()) };
        wiring.set_site(site.into());
        new.set_state(State::Running, None);
        new.order(Order::TakeOver);
        wiring.publish(shared);
    }
}

/// The links while other providers have yet to be swapped. One whose input has just been renamed
/// gives way to its successor at once, since an output with no link would go safe.
fn links_meanwhile(now: &Site, next: &Site, providers: &[Arc<Provider>]) -> Vec<Link> {
    let ports: Vec<_> = providers.iter().filter_map(|it| Some((it.name(), it.port()?))).collect();
    let layout_of =
        |name: &str| ports.iter().find(|(known, _)| *known == name).map(|(_, port)| &*port.layout);
    let fitting = |link: &Link| {
        let successor = next.links.iter().filter(|next| next.to == link.to);
        std::iter::once(link).chain(successor).find(|link| link.check(layout_of).is_ok()).cloned()
    };
    now.links.iter().filter_map(fitting).collect()
}

/// Makes safe the outputs of `grant` that the grant of that name in `other` does not have.
fn secure_difference(grant: &Grant, keeper: &Keeper, other: &Provider) -> Result<(), Unconfirmed> {
    match other.plan.settings.grant(&grant.origin.name).map(|grant| &grant.scope) {
        Some(same) if *same == grant.scope => Ok(()),
        kept => drive_safe_except(keeper, kept),
    }
}

/// Unlike a keeper, this gives up: a later write could hit the output's next owner.
fn drive_safe_except(keeper: &Keeper, kept: Option<&Scope>) -> Result<(), Unconfirmed> {
    let access = keeper.access();
    let attempt = || access.drive_safe(kept, Instant::now() + ATTEMPT);
    attempt().or_else(|_| attempt()).or_else(|_| attempt()).map_err(|error| Unconfirmed {
        provider: access.origin().provider.clone(),
        grant: access.origin().name.clone(),
        reason: error.describe(),
    })
}
