//! A fleet on one Mosquitto: real hosts with virtual channels, and one more that mirrors them all.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::Setup;
use crate::broker::Broker;
use crate::process::{Folder, Process};
use crate::report::Report;

const ITEMS: usize = 100;
const PATIENCE: Duration = Duration::from_secs(120);

pub fn take(setup: &Setup, report: &mut Report) -> Result<()> {
    let broker = Broker::start()?;
    let (hosts, address) = (setup.hosts, broker.address);
    let notifier =
        format!("[notifier.plant]\nmqtt = \"mqtt://{address}\"\nhost-in-topics = true\n");
    let mirrors: String =
        (0..hosts).map(|n| format!("[mirror.h{n}]\nnotifier = \"plant\"\n")).collect();
    let centre = Folder::new(&format!("{}{notifier}{mirrors}", site("centre", "")))?;

    // Each host reads its provider once a second, and finds every item changed.
    let wave = |n| {
        format!("{{ name = \"w{n}\", type = \"analog\", wave = \"sawtooth\", period = \"1h\" }},")
    };
    let waves: String = (0..ITEMS).map(wave).collect();
    let member = |n| {
        let folder = Folder::new(&(site(&format!("h{n}"), &waves) + &notifier))?;
        Ok((folder.run(1)?, folder))
    };
    let members: Vec<(Process, Folder)> = (0..hosts).map(member).collect::<Result<_>>()?;
    let (began, mirroring) = (Instant::now(), centre.run(1)?);
    let count = |pointer: &str, wanted: Value| -> Result<usize> {
        let fleet = ask(&centre, &["fleet"])?;
        Ok(fleet.iter().filter(|host| host.pointer(pointer) == Some(&wanted)).count())
    };
    let live = || count("/mirrors/0/live", true.into());
    let title = format!("{hosts} hosts of {ITEMS} items: from a start until all are mirrored");
    report.figure(title, seconds_until(began, || Ok(live()? == hosts))?, "s");

    let totals = |key: &str| -> Result<f64> {
        let each = members.iter().map(|(_, folder)| ask(folder, &["notifier", "list"]));
        each.map(|list| list?.first().and_then(|it| it[key].as_f64()).context("no notifier")).sum()
    };
    sleep(setup.span(10));
    let (began, sent) = (Instant::now(), totals("sent")?);
    let (memory, cpu, mut fewest) = (mirroring.resident_mib()?, mirroring.cpu_time()?, hosts);
    while began.elapsed() < setup.span(30) {
        fewest = fewest.min(live()?);
        sleep(Duration::from_millis(250));
    }
    let (span, cpu) = (began.elapsed(), mirroring.cpu_time()? - cpu);
    let growth = mirroring.resident_mib()? - memory;
    report.figure(
        "  changes that the broker took",
        (totals("sent")? - sent) / span.as_secs_f64(),
        "/s",
    );
    report.at_most("  events dropped", totals("dropped")?, "", 0.0);
    report.at_least("  the fewest mirrors that were live", fewest as f64, "", hosts as f64);
    let good = ask(&centre, &["items"])?.iter().filter(|item| item["quality"] == "good").count();
    report.at_least("  mirrored items that are good", good as f64, "", (hosts * ITEMS) as f64);
    report.figure("  CPU of the mirroring host", 100.0 * cpu.div_duration_f64(span), "%");
    report.figure("  its resident memory", memory, "MiB");
    report.at_most("  the growth of that", growth, "MiB", 2.0);

    drop(broker);
    let stale = seconds_until(Instant::now(), || Ok(live()? == 0))?;
    report.figure("  from the broker's end until all are stale", stale * 1e3, "ms");
    let (began, _broker) = (Instant::now(), Broker::start_at(address)?);
    let back = seconds_until(began, || Ok(live()? == hosts))?;
    report.figure("  from its return until all are live", back, "s");
    // One after the other, their goodbyes would add up to half a minute.
    std::thread::scope(|scope| {
        for member in members {
            scope.spawn(|| drop(member));
        }
    });
    Ok(())
}

/// So many hosts share a few cores only with a slow scan and roomy limits.
fn site(name: &str, channels: &str) -> String {
    format!(
        "name = \"{name}\"\nscan = {{ period = \"250ms\", stall-after = \"30s\" }}
        [provider.io]\nplugin = \"virtual\"\nperiod = \"1s\"\nbudget = \"100ms\"\ntimeout = \"10s\"
        config = {{ digital-inputs = 0, digital-outputs = 0, channels = [{channels}] }}\n"
    )
}

fn ask(folder: &Folder, words: &[&str]) -> Result<Vec<Value>> {
    let output = folder.command(words)?.arg("--json").output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn seconds_until(began: Instant, mut is_so: impl FnMut() -> Result<bool>) -> Result<f64> {
    while !is_so()? {
        ensure!(began.elapsed() < PATIENCE, "it did not come about within {PATIENCE:?}");
        sleep(Duration::from_millis(20));
    }
    Ok(began.elapsed().as_secs_f64())
}
