//! One `[provider.NAME]` table.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::reader::{Field, Section};
use super::settings::{HOUR, SHORTEST};
use super::{Place, Problem};
use crate::channel::Value;
use crate::grant::{Grant, Origin, Scope};

const KEYS: &[&str] = &[
    "plugin",
    "sha256",
    "period",
    "budget",
    "timeout",
    "memory",
    "stale-after",
    "on-fault",
    "restart-delay",
    "quarantine-after",
    "safe",
    "config",
    "grant",
];

/// A plugin, its configuration and what it may reach.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Provider {
    /// The first half of its channels' names.
    pub name: String,
    /// Its table.
    pub place: Place,
    /// The id in the plugin's metadata.
    pub plugin: String,
    /// The SHA-256 that the plugin file must have, in lower-case hex.
    pub sha256: Option<String>,
    /// How often it is read: the scan's period or longer.
    pub period: Duration,
    /// What it may use.
    pub limits: Limits,
    /// How old an input may get before it is `stale`.
    pub stale_after: Duration,
    /// What follows a fault.
    pub on_fault: OnFault,
    /// The first wait before a restart. It doubles while failures go on.
    pub restart_delay: Duration,
    /// The number of faults within a minute that quarantines it; `None` for never.
    pub quarantine_after: Option<u32>,
    /// Safe values by channel name. The rest are off or 0.
    pub safe: BTreeMap<String, SafeValue>,
    /// The `config` table, before it is laid over the plugin's defaults.
    pub config: serde_json::Value,
    /// What it may reach.
    pub grants: Vec<Grant>,
    pub(crate) plugin_place: Place,
    pub(crate) safe_places: BTreeMap<String, Place>,
}

/// What one instance of a plugin may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// CPU time for each call in a scan.
    pub budget: Duration,
    /// Wall time for the same.
    pub timeout: Duration,
    /// Bytes of linear memory.
    pub memory: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { budget: Duration::from_millis(5), timeout: Duration::from_secs(1), memory: 64 << 20 }
    }
}

/// What follows once a faulted provider's outputs are safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum OnFault {
    /// Restart it, until it has faulted too often.
    Restart,
    /// Put the whole site in stop.
    Stop,
    /// Leave it off, with its inputs at 0 and marked `simulated`.
    Virtual,
}

/// What an output channel is set to in the safe state.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum SafeValue {
    /// This value.
    Value(Value),
    /// Its last value.
    Hold,
}

impl Provider {
    pub(super) fn parse(name: &str, field: &Field, scan_period: Duration) -> Result<Self, Problem> {
        let table = field.section()?;
        table.only(KEYS)?;
        let duration =
            |key, shortest| table.optional(key, |field| field.duration(shortest..=24 * HOUR));
        let plugin =
            table.require("plugin", "\"modbus\", or another id from `dinrail plugin list`")?;
        let period = duration("period", scan_period)?.unwrap_or(scan_period);
        let usual = Limits::default();
        let limits = Limits {
            budget: duration("budget", SHORTEST)?.unwrap_or(usual.budget),
            timeout: duration("timeout", Duration::from_millis(1))?.unwrap_or(usual.timeout),
            memory: table
                .optional("memory", |field| field.size(64 << 10..=1 << 30))?
                .unwrap_or(usual.memory),
        };
        let policies =
            [("restart", OnFault::Restart), ("stop", OnFault::Stop), ("virtual", OnFault::Virtual)];
        let safe = table.named("safe")?;
        let safe_values =
            safe.iter().map(|(name, field)| Ok((name.to_string(), safe_value(field)?)));
        Ok(Self {
            name: name.into(),
            place: field.place(),
            plugin: plugin.text()?.into(),
            plugin_place: plugin.place(),
            sha256: table.optional("sha256", sha256)?,
            period,
            limits,
            // By default, one slow read of a healthy provider does not make its inputs stale.
            stale_after: duration("stale-after", period)?.unwrap_or(2 * period + limits.timeout),
            on_fault: table
                .optional("on-fault", |field| field.choice(&policies))?
                .unwrap_or(OnFault::Restart),
            restart_delay: duration("restart-delay", Duration::from_millis(1))?
                .unwrap_or(Duration::from_millis(100)),
            quarantine_after: table.optional("quarantine-after", fault_count)?.unwrap_or(Some(5)),
            safe: safe_values.collect::<Result<_, Problem>>()?,
            safe_places: safe
                .iter()
                .map(|(name, field)| (name.to_string(), field.place()))
                .collect(),
            config: table
                .optional("config", |field| field.section()?.field.json())?
                .unwrap_or_else(|| serde_json::json!({})),
            grants: grants(name, &table)?,
        })
    }

    /// Whether `other` would run the same way, wherever it stands in its file.
    pub(crate) fn same_settings(&self, other: &Self) -> bool {
        fn settings(provider: &Provider) -> impl PartialEq {
            let Provider {
                name,
                plugin,
                period,
                limits,
                stale_after,
                on_fault,
                restart_delay,
                quarantine_after,
                safe,
                config,
                grants,
                place: _,
                plugin_place: _,
                safe_places: _,
                sha256: _,
            } = provider;
            let grants: BTreeMap<_, _> =
                grants.iter().map(|grant| (&grant.origin.name, &grant.scope)).collect();
            (
                name,
                plugin,
                period,
                limits,
                stale_after,
                on_fault,
                restart_delay,
                quarantine_after,
                safe,
                config,
                grants,
            )
        }
        settings(self) == settings(other)
    }

    pub(crate) fn grant(&self, name: &str) -> Option<&Grant> {
        self.grants.iter().find(|grant| grant.origin.name == name)
    }
}

fn grants(provider: &str, table: &Section) -> Result<Vec<Grant>, Problem> {
    let grant = |(name, field): (&str, Field)| {
        let origin = Origin { provider: provider.into(), name: name.into(), place: field.place() };
        let unnamed = |_| {
            field.problem(
                "a grant needs a name",
                format!("start it with [provider.{provider}.grant.NAME]"),
            )
        };
        Ok(Grant { origin, scope: Scope::parse(&field.section().map_err(unnamed)?)? })
    };
    table.named("grant")?.into_iter().map(grant).collect()
}

fn safe_value(field: &Field) -> Result<SafeValue, Problem> {
    let json = field.json()?;
    let value = json.as_bool().map(Value::Digital).or(json.as_f64().map(Value::Analog));
    let hold = field.is_hold().then_some(SafeValue::Hold);
    value
        .map(SafeValue::Value)
        .or(hold)
        .ok_or_else(|| field.expected("true, false, a number or \"hold\"", "false"))
}

fn sha256(field: &Field) -> Result<String, Problem> {
    let text = field.text()?;
    if text.len() == 64 && text.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        Ok(text.to_ascii_lowercase())
    } else {
        Err(field
            .expected("a SHA-256 of 64 hex digits", "the one that `dinrail plugin inspect` prints"))
    }
}

fn fault_count(field: &Field) -> Result<Option<u32>, Problem> {
    if field.text() == Ok("never") {
        return Ok(None);
    }
    field
        .integer(1..=1000)
        .map(Some)
        .map_err(|_| field.expected("a number from 1 to 1000, or \"never\"", "5"))
}
