//! `dinrail status`

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use dinrail_control::{ChannelState, DebtState};
use dinrail_host::{Mode, State, printable};
use serde::Deserialize;
use serde_json::{Map, Value as Json};

use crate::control::{Client, Request};
use crate::{table, values};

#[derive(Deserialize)]
struct Status {
    site: String,
    mode: Mode,
    simulated: bool,
    period_us: u64,
    scans: u64,
    overruns: u64,
    busy_us: Percentiles,
    late_us: Percentiles,
    providers: Vec<Provider>,
    /// A host from before an upgrade does not send them.
    #[serde(default)]
    debts: Vec<DebtState>,
    forces: Vec<ChannelState>,
    #[serde(default)]
    front_end_failures: Vec<String>,
}

#[derive(Deserialize)]
struct Provider {
    name: String,
    plugin: String,
    state: State,
    reason: Option<String>,
    faults: u64,
    cpu_us: Percentiles,
    budget_us: u64,
    not_safe: Map<String, Json>,
    #[serde(default)]
    modbus: Vec<Unit>,
}

#[derive(Deserialize)]
struct Unit {
    bus: String,
    unit: u8,
    requests: u64,
    retries: u64,
    timeouts: u64,
    crc_errors: u64,
    exceptions: u64,
    reply_us: Percentiles,
    warning: Option<String>,
}

#[derive(Deserialize)]
struct Percentiles {
    p99: u64,
}

pub fn run(client: &Client) -> Result<()> {
    client.show(&Request::Status, describe).map(drop)
}

fn describe(status: &Status) -> String {
    let Status { site, mode, scans, overruns, busy_us, late_us, .. } = status;
    let period = humantime::format_duration(std::time::Duration::from_micros(status.period_us));
    let devices = if status.simulated { ", on SIMULATED devices" } else { "" };
    let mut lines = vec![
        format!("{} is in {mode}{devices}", printable(site)),
        format!(
            "scan every {period}: {scans} scans, {overruns} overruns; p99 busy {} µs, late {} µs\n",
            busy_us.p99, late_us.p99
        ),
    ];
    let row = |provider: &Provider| {
        [
            provider.name.clone(),
            provider.plugin.clone(),
            provider.state.to_string(),
            format!("{} of {} µs", provider.cpu_us.p99, provider.budget_us),
            provider.faults.to_string(),
            provider.reason.as_deref().map(printable).unwrap_or_default(),
        ]
    };
    let header = ["PROVIDER", "PLUGIN", "STATE", "CPU P99", "FAULTS", "REASON"];
    lines.push(table::render(header, status.providers.iter().map(row)));

    // Providers that share a unit show the same counters.
    let units = status.providers.iter().flat_map(|provider| &provider.modbus);
    let units: BTreeMap<_, _> = units.map(|it| ((&it.bus, it.unit), it)).collect();
    if !units.is_empty() {
        lines.push(format!("\n{}", unit_table(units.values().copied())));
    }

    let warnings: BTreeSet<_> = units.values().filter_map(|it| it.warning.as_deref()).collect();
    let mut alerts: Vec<_> = warnings.into_iter().map(printable).collect();
    for DebtState { id, provider, grant, device, reason, .. } in &status.debts {
        alerts.push(format!(
            "{provider}: the outputs of grant {grant} may NOT BE SAFE: {reason}\n  \
             they were driven, on {device}\n  \
             this is retried; if you make them safe by hand, run `dinrail dismiss {id}`"
        ));
    }
    for Provider { name, not_safe, .. } in &status.providers {
        let told = |grant: &str, why: &Json| {
            status
                .debts
                .iter()
                .any(|it| it.provider == *name && it.grant == grant && *why == *it.reason)
        };
        alerts.extend(not_safe.iter().filter(|(grant, why)| !told(grant, why)).map(
            |(grant, why)| {
                format!(
                    "{name}: the outputs of grant {grant} may NOT BE SAFE: {}",
                    values::plain(why)
                )
            },
        ));
    }
    let forces = status.forces.iter();
    alerts.extend(forces.filter_map(|it| Some(format!("{} is {}", it.name, values::force(it)?))));
    alerts.extend(status.front_end_failures.iter().map(|failure| printable(failure)));
    if !alerts.is_empty() {
        lines.push(format!("\n{}", alerts.join("\n")));
    }
    lines.join("\n")
}

fn unit_table<'a>(units: impl Iterator<Item = &'a Unit>) -> String {
    let header = [
        "MODBUS",
        "UNIT",
        "REQUESTS",
        "RETRIES",
        "TIMEOUTS",
        "CRC ERRORS",
        "EXCEPTIONS",
        "REPLY P99",
    ];
    let row = |unit: &Unit| {
        [
            printable(&unit.bus),
            unit.unit.to_string(),
            unit.requests.to_string(),
            unit.retries.to_string(),
            unit.timeouts.to_string(),
            unit.crc_errors.to_string(),
            unit.exceptions.to_string(),
            format!("{} µs", unit.reply_us.p99),
        ]
    };
    table::render(header, units.map(row))
}
