//! The plugin under test, granted exactly what it asks for.

use std::time::Duration;

use dinrail_host::plugin::{Plugin, Request};
use dinrail_host::site::{Provider, SiteError};
use dinrail_host::{Plan, PlannedProvider, probe};
use serde_json::{Map, Value};

use super::description::listed;
use super::report::{Finding, Outcome};
use crate::exit::wrong_call;

/// A call is stopped only well past its limits. The `budget` check judges what is less, by a
/// measure that a busy machine does not upset.
const LEEWAY: u32 = 5;
const LEAST_BUDGET: Duration = Duration::from_millis(100);

pub type Grants = Map<String, Value>;

pub struct Subject {
    pub plugin: Plugin,
    /// Its configuration and limits, as the user gave them.
    pub settings: Provider,
    pub requests: Vec<Request>,
    pub grants: Grants,
    pub plan: Plan,
}

/// A configuration that the user got wrong says nothing about the plugin.
pub fn refuse_wrong_config(plugin: &Plugin, settings: &Provider) -> anyhow::Result<()> {
    let is_given = settings.config.as_object().is_some_and(|keys| !keys.is_empty());
    match plugin.complete_config(&settings.config).and_then(|config| plugin.validate(&config)) {
        Ok(errors) if is_given && !errors.is_empty() => Err(wrong_call(format!(
            "the plugin refuses this configuration: {}; `dinrail plugin inspect` shows its keys",
            listed(&errors)
        ))),
        _ => Ok(()),
    }
}

impl Subject {
    pub fn new(plugin: Plugin, settings: Provider) -> Outcome<Self> {
        let config = plugin.complete_config(&settings.config)?;
        if !plugin.validate(&config)?.is_empty() {
            let fix = "mend the defaults, or give --config";
            return Err(Finding::untested("it has no valid configuration", fix));
        }
        let requests = plugin.requests(&config)?;
        let mut grants = Grants::new();
        for request in &requests {
            if grants.insert(request.name.clone(), grant(request, &settings)).is_some() {
                let cause = format!("two requests are named {}", request.name);
                return Err(Finding::fail(cause, "give each its own name"));
            }
        }
        let plan = probe::plan(&plugin, &settings.config, &grants).map_err(no_grant)?;
        Ok(Self { plugin, settings, requests, grants, plan })
    }

    /// Its plan with other grants.
    pub fn plan_with(&self, grants: &Grants) -> Option<Plan> {
        probe::plan(&self.plugin, &self.settings.config, grants).ok()
    }

    /// The provider of `plan`, under the limits of a trial.
    pub fn provider(&self, plan: &Plan) -> PlannedProvider {
        let mut provider = plan.providers()[0].clone();
        let limits = &mut provider.settings.limits;
        *limits = self.settings.limits;
        limits.budget = (limits.budget * LEEWAY).max(LEAST_BUDGET);
        limits.timeout *= LEEWAY;
        provider
    }
}

fn no_grant(error: SiteError) -> Finding {
    let causes: Vec<_> =
        error.problems.iter().map(|it| format!("{} ({})", it.cause, it.fix)).collect();
    Finding::fail(
        format!("a request is not a grant that an operator could give: {}", causes.join("; ")),
        "give each the keys of a site file's grant table, with null for an address that only the operator knows",
    )
}

/// A request's table, with an address where it leaves that to the operator.
fn grant(request: &Request, settings: &Provider) -> Value {
    let name = &request.name;
    let given = settings.grants.iter().find(|grant| grant.origin.name == *name);
    let given = given.and_then(|grant| serde_json::to_value(&grant.scope).ok()).unwrap_or_default();
    let mut table = request.grant.clone();
    let host = format!("{}.invalid", name.replace('_', "-"));
    let listens = table.contains_key("peers");
    for (key, value) in table.iter_mut().filter(|(_, value)| value.is_null()) {
        *value = match key.as_str() {
            _ if !given[key].is_null() => given[key].clone(),
            "gpio" | "can" => name.as_str().into(),
            "i2c" | "spi" | "sysfs" => format!("/simulated/{name}").into(),
            "socket" if listens => "listen:127.0.0.1:1".into(),
            "socket" | "modbus" => format!("tcp:{host}:1").into(),
            "http" => format!("http://{host}").into(),
            _ => Value::Null,
        };
    }
    table.into()
}
