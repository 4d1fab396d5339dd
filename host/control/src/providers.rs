//! Looking at providers, restarting them and running their commands.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use dinrail_host::event::Subscription;
use dinrail_host::plugin::Request;
use dinrail_host::{Event, PlannedProvider, ProviderStatus, State};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Map, Value as Json, json};

use crate::control::spawn;
use crate::{Caller, Control, Error, Result, Role};

/// How many different denials are kept of each provider.
const DENIALS: usize = 16;

/// A provider: how it is doing, what it may use, and what went wrong last.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ProviderDetails {
    /// Its state and counts.
    #[serde(flatten)]
    pub status: ProviderStatus,
    /// How often it is read.
    pub period_us: u64,
    /// The CPU time that one call may take.
    pub budget_us: u64,
    /// Its grants by name, each in the shape of its table in the site file.
    pub grants: Map<String, Json>,
    /// The grants that its plugin asks for.
    pub requests: Vec<Request>,
    /// What is remembered of it.
    #[serde(flatten)]
    pub record: Record,
}

/// What is remembered of one provider.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// Its last fault: `time`, `reason`, `call` and `backtrace`.
    pub last_fault: Option<Json>,
    /// Its latest denials, oldest first.
    pub denied: VecDeque<String>,
    /// The grants whose safe values are not written, or contradict its channels', each with why.
    pub not_safe: Map<String, Json>,
}

pub(crate) struct Journal(Arc<Mutex<HashMap<String, Record>>>);

impl Journal {
    pub(crate) fn keep(events: Subscription) -> Result<Self> {
        let records = Arc::<Mutex<HashMap<String, Record>>>::default();
        let kept = records.clone();
        spawn("journal", move || events.for_each(|event| note(&mut kept.lock(), event)))?;
        Ok(Self(records))
    }
}

fn note(records: &mut HashMap<String, Record>, event: Event) {
    match event {
        Event::Provider { name, state: State::Faulted, reason, call, backtrace, .. } => {
            let fault = json!({ "time": crate::unix_time(), "reason": reason, "call": call, "backtrace": backtrace });
            records.entry(name).or_default().last_fault = Some(fault);
        }
        Event::Denied { provider, reason, .. } => {
            let denied = &mut records.entry(provider).or_default().denied;
            denied.retain(|earlier| *earlier != reason);
            denied.push_back(reason);
            denied.drain(..denied.len().saturating_sub(DENIALS));
        }
        _ => {}
    }
}

impl Control {
    /// Every provider that the caller may see.
    pub fn providers(&self, caller: &Caller) -> Vec<ProviderDetails> {
        let plans = self.host.plans();
        let visible = self
            .host
            .providers()
            .into_iter()
            .filter(|status| caller.may_see_provider(&status.name));
        let details = |status: ProviderStatus| {
            let plan = plans.iter().find(|plan| plan.settings.name == status.name)?;
            let grants = plan
                .settings
                .grants
                .iter()
                .map(|grant| (grant.origin.name.clone(), json!(grant.scope)));
            let record = self.journal.0.lock().get(&status.name).cloned().unwrap_or_default();
            let not_safe = status.not_safe.iter().map(|it| (it.grant.clone(), json!(it.reason)));
            Some(ProviderDetails {
                period_us: plan.settings.period.as_micros() as u64,
                budget_us: plan.settings.limits.budget.as_micros() as u64,
                grants: grants.collect(),
                requests: plan.requests.clone(),
                record: Record { not_safe: not_safe.collect(), ..record },
                status,
            })
        };
        visible.filter_map(details).collect()
    }

    /// One provider.
    pub fn provider(&self, caller: &Caller, name: &str) -> Result<ProviderDetails> {
        let mut providers = self.providers(caller);
        match providers.iter().position(|provider| provider.status.name == name) {
            Some(index) => Ok(providers.swap_remove(index)),
            None => {
                let fix = dinrail_host::site::suggest(
                    name,
                    providers.iter().map(|provider| provider.status.name.as_str()),
                );
                Err(Error::NotFound(format!("there is no provider named {name:?}; {fix}")))
            }
        }
    }

    /// A provider's settings, configuration and plugin.
    pub fn provider_plan(&self, caller: &Caller, name: &str) -> Result<PlannedProvider> {
        self.permitted(
            caller,
            &format!("read the configuration of {name}"),
            caller.needs_provider(Role::Admin, name),
        )?;
        self.provider(caller, name)?;
        let plan = self.host.plans().into_iter().find(|plan| plan.settings.name == name);
        plan.ok_or_else(|| Error::NotFound(format!("{name} has just been removed")))
    }

    /// Starts a provider afresh through its safe state. This also ends a quarantine.
    pub fn restart(&self, caller: &Caller, name: &str) -> Result<()> {
        self.audited(caller, format!("restart {name}"), || {
            caller.needs_provider(Role::Operator, name)?;
            Ok(self.host.restart(name)?)
        })
    }

    /// Runs one of a provider's commands. It can do whatever its grants allow, so it takes an admin.
    pub fn command(
        &self,
        caller: &Caller,
        provider: &str,
        name: &str,
        arguments: Json,
    ) -> Result<Json> {
        self.audited(caller, format!("command {provider} {name} {arguments}"), || {
            caller.needs_provider(Role::Admin, provider)?;
            Ok(self.host.command(provider, name, arguments)?)
        })
    }
}
