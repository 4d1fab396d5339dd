//! Applies a changed site to a running host. Only what changed restarts.
//!
//! A new version starts beside the old one with its gate on standby. Only when every new version
//! has started and answered a read does anything change, each taking over between two scans.

use std::fmt;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::host::retire;
use super::provider::{Order, Provider};
use super::swap::{self, Swap};
use super::{Error, Host, State, Unconfirmed};
use crate::channel::Layout;
use crate::plan::{Plan, PlannedProvider};
use crate::plugin::Skipped;
use crate::sandbox::Export;
use crate::site::{OnFault, SiteError};

/// What a reload did. Providers that it does not name were left running.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reloaded {
    /// New providers.
    pub added: Vec<String>,
    /// Providers that went to their safe state and ended.
    pub removed: Vec<String>,
    /// Providers whose new version took over with the outputs undisturbed.
    pub swapped: Vec<String>,
    /// Providers that were started afresh through their safe state.
    pub restarted: Vec<String>,
    /// What went wrong after the new site had taken effect.
    pub failures: Vec<String>,
}

impl fmt::Display for Reloaded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups = [
            ("added", &self.added),
            ("removed", &self.removed),
            ("swapped", &self.swapped),
            ("restarted", &self.restarted),
        ];
        let changed = groups.iter().filter(|(_, names)| !names.is_empty());
        let changes: Vec<String> =
            changed.map(|(what, names)| format!("{what} {}", names.join(", "))).collect();
        if changes.is_empty() {
            f.write_str("no provider changed")
        } else {
            f.write_str(&changes.join("; "))
        }
    }
}

/// What becomes of one provider of the new site.
enum Step {
    Keep(Arc<Provider>),
    Add(Arc<Provider>),
    Swap(Swap),
    Replace { old: Arc<Provider>, new: Arc<Provider> },
}

impl Step {
    fn provider(&self) -> &Arc<Provider> {
        match self {
            Self::Keep(new)
            | Self::Add(new)
            | Self::Swap(Swap { new, .. })
            | Self::Replace { new, .. } => new,
        }
    }
}

impl Host {
    /// Changes the running site into `plan`. After an error nothing has changed.
    ///
    /// A grant that was narrowed takes effect even if the provider cannot start under it. That
    /// provider is then restarted through its safe state, and named in [`Reloaded::failures`].
    pub fn reload(&self, plan: Plan) -> Result<Reloaded, Error> {
        self.change_into(plan, true)
    }

    /// As [`Self::reload`], but a provider that waits for the operator and has not changed waits on.
    pub fn apply_edit(&self, plan: Plan) -> Result<Reloaded, Error> {
        self.change_into(plan, false)
    }

    fn change_into(&self, plan: Plan, revives: bool) -> Result<Reloaded, Error> {
        let helpers = self.helpers.lock();
        if helpers.is_none() {
            return Err(Error::Provider {
                provider: "the host".into(),
                reason: "it has been shut down".into(),
            });
        }
        self.shared.wiring.lock().admits(&plan.site)?;
        let running = self.shared.providers();
        running.iter().try_for_each(|old| still_usable(old, &plan))?;
        let (mut steps, mut reloaded) = (Vec::new(), Reloaded::default());
        for planned in &plan.providers {
            let old = running.iter().find(|old| old.name() == planned.settings.name);
            match self.prepare(planned, old, &mut reloaded) {
                Ok(step) => steps.push(step),
                Err(error) => {
                    let spawned = steps.iter().filter(|step| !matches!(step, Step::Keep(_)));
                    spawned.for_each(|step| step.provider().dismiss(Order::Finish));
                    return Err(error);
                }
            }
        }
        if plan.site.scan.real_time != self.shared.real_time {
            self.shared
                .warn("priority, cpus and lock-memory change only when dinrail is started again");
        }
        plan.warnings().iter().for_each(|warning| self.shared.warn(warning));
        self.commit(plan, &running, &steps, revives, &mut reloaded);
        self.shared.ports.keep_only(&self.site());
        Ok(reloaded)
    }

    fn prepare(
        &self,
        planned: &PlannedProvider,
        old: Option<&Arc<Provider>>,
        reloaded: &mut Reloaded,
    ) -> Result<Step, Error> {
        let name = &planned.settings.name;
        let spawn = || Provider::spawn(planned.clone(), &self.shared, old.map(|old| &**old));
        let obstacle =
            planned.obstacle.clone().map(|obstacle| Error::Site(SiteError::from(obstacle)));
        let Some(old) = old.cloned() else {
            return obstacle.map_or_else(|| Ok(Step::Add(spawn()?)), Err);
        };
        if old.plan.plugin.sha256() == planned.plugin.sha256()
            && old.plan.settings.same_settings(&planned.settings)
        {
            return Ok(Step::Keep(old));
        }
        let refusal = match obstacle {
            Some(obstacle) => obstacle,
            // It has no outputs on to disturb, and its device may be away.
            None if old.state() != State::Running => {
                return Ok(Step::Replace { old, new: spawn()? });
            }
            None => {
                let new = spawn()?;
                match stand_by(&new) {
                    Ok(layout) => return Ok(Step::Swap(Swap { old, new, layout })),
                    Err(reason) => Error::Provider {
                        provider: name.clone(),
                        reason: format!("the new version failed to start: {reason}"),
                    },
                }
            }
        };
        let narrowed = old.grants().any(|(grant, _)| {
            !planned
                .settings
                .grant(&grant.origin.name)
                .is_some_and(|new| new.scope.includes(&grant.scope))
        });
        if !narrowed {
            return Err(refusal);
        }
        reloaded.failures.push(format!(
            "{refusal}\n  its grants were narrowed, so the old version was stopped all the same"
        ));
        Ok(Step::Replace { old, new: spawn()? })
    }

    fn commit(
        &self,
        plan: Plan,
        running: &[Arc<Provider>],
        steps: &[Step],
        revives: bool,
        reloaded: &mut Reloaded,
    ) {
        let stays =
            |old: &&Arc<Provider>| steps.iter().any(|step| step.provider().name() == old.name());
        let mut ending: Vec<Arc<Provider>> =
            running.iter().filter(|old| !stays(old)).cloned().collect();
        reloaded.removed = ending.iter().map(|old| old.name().into()).collect();
        let (mut starting, mut swaps) = (Vec::new(), Vec::new());
        for step in steps {
            match step {
                Step::Keep(kept) if revives && waits_for_operator(kept) => {
                    kept.order(Order::Restart);
                    reloaded.restarted.push(kept.name().into());
                }
                Step::Keep(_) => {}
                Step::Swap(swap) => {
                    swaps.push(swap);
                    reloaded.swapped.push(swap.new.name().into());
                }
                Step::Add(new) => {
                    starting.push(new.clone());
                    reloaded.added.push(new.name().into());
                }
                Step::Replace { old, new } => {
                    ending.push(old.clone());
                    starting.push(new.clone());
                    reloaded.restarted.push(new.name().into());
                }
            }
        }

        // What is given up goes safe before anything else can be given it.
        let mut unconfirmed = retire(&ending);
        let mut wiring = self.shared.wiring.lock();
        reloaded.removed.iter().for_each(|name| wiring.detach(name));
        drop(wiring);
        unconfirmed.extend(swap::all(&self.shared, &swaps, &plan.site));
        self.shared.wiring.lock().set_site(plan.site);
        *self.shared.providers.lock() = steps.iter().map(|step| step.provider().clone()).collect();
        self.launch(&starting);
        reloaded.failures.extend(unconfirmed.iter().map(Unconfirmed::to_string));
    }
}

/// A broken upgrade must not pass for no change, or fall back to a version that its file shadows.
fn still_usable(old: &Provider, plan: &Plan) -> Result<(), Error> {
    let same_id = |new: &&PlannedProvider| new.settings.plugin == old.plan.settings.plugin;
    let Some(new) = plan.providers.iter().find(same_id) else { return Ok(()) };
    let is_upgrade = |skipped: &&Skipped| {
        skipped.source == *old.plan.plugin.source() || skipped.would_replace(&new.plugin)
    };
    match plan.skipped.iter().find(is_upgrade) {
        Some(Skipped { source, reason, .. }) => Err(Error::Provider {
            provider: old.name().into(),
            reason: format!(
                "{source} cannot be used: {reason}\n  fix: replace or remove that file"
            ),
        }),
        None => Ok(()),
    }
}

fn stand_by(new: &Provider) -> Result<Arc<Layout>, String> {
    let (reply, outcome) = mpsc::sync_channel(1);
    new.order(Order::StandBy(reply));
    let patience = 3 * new.plan.settings.limits.for_export(Export::Initialize).1;
    let outcome = outcome
        .recv_timeout(patience)
        .unwrap_or_else(|_| Err("it is stuck".into()))
        .and_then(|layout| {
            new.plan.settings.safe_values(&layout).map_err(|problem| problem.to_string())?;
            Ok(layout)
        });
    if outcome.is_err() {
        new.dismiss(Order::Finish);
        new.wait_until_left(Instant::now());
    }
    outcome
}

fn waits_for_operator(provider: &Provider) -> bool {
    match provider.state() {
        State::Faulted => provider.plan.settings.on_fault == OnFault::Virtual,
        state => state == State::Quarantined,
    }
}
