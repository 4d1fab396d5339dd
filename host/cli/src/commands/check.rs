//! `dinrail check`

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::Result;
use dinrail_host::channel::Kind;
use dinrail_host::site::{SafeValue, SiteError};
use dinrail_host::{PlannedProvider, Site, printable};
use humantime::format_duration;
use serde_json::{Map, Value, json};

use crate::loading::{self, Checked};
use crate::output::{STDERR, print};

#[derive(clap::Args)]
pub struct Args {
    /// The site file
    site: PathBuf,
    /// Print JSON, for errors too
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let checked =
        Site::load(&args.site).map_err(Into::into).and_then(strictly).inspect_err(|error| {
            if let Some(SiteError { problems, .. }) = error.downcast_ref().filter(|_| args.json) {
                let _ = print(json!({ "ok": false, "errors": problems }));
            }
        })?;
    for warning in checked.plan.warnings() {
        STDERR.send(format!("warning: {warning}\n").into());
    }
    Ok(print(if args.json { as_json(&checked).to_string() } else { as_text(&checked)? })?)
}

/// Stricter than `run`, which leaves a provider that cannot start offline, and shows an output
/// whose safe values contradict each other as not safe.
pub fn strictly(site: Site) -> Result<Checked> {
    let checked = loading::check(site)?;
    let problems = checked.plan.providers().iter().flat_map(|provider| {
        provider.obstacle.iter().chain(provider.contradictions.iter().map(|it| &it.problem))
    });
    SiteError::unless_empty(problems.cloned().collect())?;
    Ok(checked)
}

fn as_text(Checked { plan, control, front_ends }: &Checked) -> Result<String> {
    let site = plan.site();
    let mut text = format!(
        "scan every {}, starting in {}\n",
        format_duration(site.scan.period),
        site.scan.start
    );
    for PlannedProvider { settings, plugin, layout, .. } in plan.providers() {
        let [period, budget, timeout] =
            [settings.period, settings.limits.budget, settings.limits.timeout].map(format_duration);
        writeln!(text, "\nprovider {}: {plugin:?}", settings.name)?;
        writeln!(
            text,
            "  read every {period}, with a budget of {budget} and a timeout of {timeout}"
        )?;
        for grant in &settings.grants {
            writeln!(
                text,
                "  grant {}: {}",
                grant.origin.name,
                printable(&grant.scope.to_string())
            )?;
        }
        let Some(layout) = layout else {
            writeln!(text, "  its channels are known once its device answers")?;
            continue;
        };
        for kind in [Kind::DigitalInput, Kind::AnalogInput, Kind::DigitalOutput, Kind::AnalogOutput]
        {
            let of_kind = layout.channels().iter().filter(|channel| channel.kind == kind);
            let names: Vec<&str> = of_kind.map(|channel| channel.name.as_str()).collect();
            if !names.is_empty() {
                writeln!(text, "  {kind}s: {}", printable(&names.join(", ")))?;
            }
        }
    }
    for (index, link) in site.links.iter().enumerate() {
        let gap = if index == 0 { "\n" } else { "" };
        let debounce = if link.debounce.is_zero() {
            String::new()
        } else {
            format!(", debounce {}", format_duration(link.debounce))
        };
        writeln!(text, "{gap}link {} -> {} ({}{debounce})", link.from, link.to, link.mode)?;
    }
    for (index, item) in control.items().enumerate() {
        let gap = if index == 0 { "\n" } else { "" };
        let source = item.logic.map(|logic| format!("{logic} on {}", item.channels.join(", ")));
        writeln!(text, "{gap}item {}: {}", item.id, source.as_deref().unwrap_or("no channel"))?;
    }
    for port in &site.modbus_ports {
        writeln!(text, "\nmodbus-port {}: {}", port.name, printable(&port.target.to_string()))?;
    }
    for (table, description) in front_ends.describe() {
        writeln!(text, "\n{table}: {description}")?;
    }
    write!(text, "\n{} is valid", site.path.display())?;
    Ok(text)
}

fn as_json(Checked { plan, control, front_ends }: &Checked) -> Value {
    let site = plan.site();
    let links = site.links.iter().map(|link| {
        json!({ "from": link.from, "to": link.to, "mode": link.mode, "debounce_us": link.debounce.as_micros() })
    });
    json!({
        "ok": true,
        "scan": {
            "period_us": site.scan.period.as_micros(),
            "read_deadline_us": site.scan.read_deadline.as_micros(),
            "start": site.scan.start,
        },
        "providers": plan.providers().iter().map(provider_json).collect::<Value>(),
        "links": links.collect::<Value>(),
        "modbus_ports": site.modbus_ports.iter().map(|port| (port.name.clone(), port.target.to_string())).collect::<Value>(),
        "items": control.items().collect::<Vec<_>>(),
        "front_ends": front_ends.describe().into_iter().map(|(table, text)| (table, text.into())).collect::<Map<_, _>>(),
        "warnings": plan.warnings(),
    })
}

fn provider_json(PlannedProvider { settings, plugin, layout, .. }: &PlannedProvider) -> Value {
    let grants =
        settings.grants.iter().map(|grant| (grant.origin.name.clone(), json!(grant.scope)));
    let safe = settings.safe.iter().map(|(name, safe)| match safe {
        SafeValue::Value(value) => (name.clone(), json!(value)),
        _ => (name.clone(), json!("hold")),
    });
    json!({
        "name": settings.name,
        "plugin": settings.plugin,
        "version": plugin.metadata().version,
        "source": plugin.source().to_string(),
        "sha256": plugin.sha256(),
        "period_us": settings.period.as_micros(),
        "budget_us": settings.limits.budget.as_micros(),
        "timeout_us": settings.limits.timeout.as_micros(),
        "stale_after_us": settings.stale_after.as_micros(),
        "memory_bytes": settings.limits.memory,
        "on_fault": settings.on_fault,
        "safe": safe.collect::<Map<_, _>>(),
        "config": settings.config,
        "grants": grants.collect::<Map<_, _>>(),
        "channels": layout.as_ref().map(|layout| layout.channels()),
    })
}
