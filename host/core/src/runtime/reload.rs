//! The first phase of a reload, which may be slow, may fail, and changes nothing.
//!
//! A new version starts beside the old one with its gate on standby. Only when every new version
//! has started and answered a read can the reload be [committed](super::commit).

use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use parking_lot::MutexGuard;
use serde::{Deserialize, Serialize};

use super::holding::Holding;
use super::host::Helpers;
use super::provider::{Order, Provider};
use super::{Error, Host, State};
use crate::channel::Layout;
use crate::plan::{Plan, PlannedProvider};
use crate::plugin::Skipped;
use crate::sandbox::Export;
use crate::site::SiteError;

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

/// A reload that is ready to be committed. Dropping it leaves the running site as it is.
pub struct PreparedReload<'a> {
    pub(super) host: &'a Host,
    pub(super) plan: Plan,
    pub(super) steps: Steps,
    pub(super) revives: bool,
    pub(super) reloaded: Reloaded,
    pub(super) reloading: MutexGuard<'a, Option<Helpers>>,
}

/// What becomes of one provider of the new site. `moved` names the old version's outputs that the
/// new one does not have, or has somewhere else.
pub(super) enum Step {
    Keep(Arc<Provider>),
    Add(Arc<Provider>),
    Swap { old: Arc<Provider>, new: Arc<Provider>, layout: Arc<Layout>, moved: HashSet<String> },
    Replace { old: Arc<Provider>, new: Arc<Provider>, moved: HashSet<String> },
}

impl Step {
    pub(super) fn provider(&self) -> &Arc<Provider> {
        let (Self::Keep(new) | Self::Add(new) | Self::Swap { new, .. } | Self::Replace { new, .. }) =
            self;
        new
    }
}

/// Ends the threads of those that are never committed.
#[derive(Default)]
pub(super) struct Steps(pub(super) Vec<Step>);

impl Drop for Steps {
    fn drop(&mut self) {
        let spawned = self.0.iter().filter(|step| !matches!(step, Step::Keep(_)));
        spawned.for_each(|step| step.provider().dismiss(Order::Finish));
    }
}

impl Host {
    /// Changes the running site into `plan`. After an error nothing has changed.
    ///
    /// A grant that was narrowed takes effect even if the provider cannot start under it. That
    /// provider is then restarted through its safe state, and named in [`Reloaded::failures`].
    pub fn reload(&self, plan: Plan) -> Result<Reloaded, Error> {
        Ok(self.prepare_reload(plan, true)?.commit().finish())
    }

    /// As [`Self::reload`], but a provider that waits for the operator and has not changed waits on.
    pub fn apply_edit(&self, plan: Plan) -> Result<Reloaded, Error> {
        Ok(self.prepare_reload(plan, false)?.commit().finish())
    }

    /// The first phase of either, for a caller that has changes of its own to make at the commit.
    /// `revives` says whether providers that wait for the operator start again.
    pub fn prepare_reload(&self, plan: Plan, revives: bool) -> Result<PreparedReload<'_>, Error> {
        let reloading = self.helpers.lock();
        if reloading.is_none() {
            return Err(Error::Provider {
                provider: "the host".into(),
                reason: "it has been shut down".into(),
            });
        }
        self.shared.wiring.lock().admits(&plan.site)?;
        let running = self.shared.site_providers();
        running.iter().try_for_each(|old| still_usable(old, &plan))?;
        let (mut steps, mut reloaded) = (Steps::default(), Reloaded::default());
        for planned in &plan.providers {
            let old = running.iter().find(|old| old.name() == planned.settings.name);
            steps.0.push(self.prepare(planned, old, &mut reloaded)?);
        }
        Ok(PreparedReload { host: self, plan, steps, revives, reloaded, reloading })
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
        let replace = |old: Arc<Provider>| {
            let moved = moved(&old, planned, planned.layout.as_deref());
            Ok(Step::Replace { old, new: spawn()?, moved })
        };
        let refusal = match obstacle {
            Some(obstacle) => obstacle,
            // It has no outputs on to disturb, and its device may be away.
            None if old.state() != State::Running => return replace(old),
            None => {
                let new = spawn()?;
                match stand_by(&new) {
                    Ok(layout) => {
                        let moved = moved(&old, planned, Some(&layout));
                        return Ok(Step::Swap { old, new, layout, moved });
                    }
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
        replace(old)
    }
}

fn moved(old: &Provider, new: &PlannedProvider, layout: Option<&Layout>) -> HashSet<String> {
    let Some(port) = old.port() else { return HashSet::new() };
    let mut moved = old.plan.moved_in(new, &port.layout);
    let stays =
        |name: &str, kind| layout.and_then(|it| it.get(name)).is_some_and(|it| it.kind == kind);
    let dropped = port.layout.outputs().iter().filter(|output| !stays(&output.name, output.kind));
    moved.extend(dropped.map(|output| output.name.clone()));
    moved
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
    if Holding::needs_map_on_standby(&new.plan) {
        // With thousands of outputs, this takes longer than the plugin is given to start.
        new.plan.output_map();
    }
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
