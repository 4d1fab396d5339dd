//! From a failure until the output is at its safe value.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rustix::process::{Signal, kill_process};

use crate::Setup;
use crate::embedded::{Running, apart, boards};
use crate::process::Folder;
use crate::report::{Report, median, micros, percentile};

const BUDGET: Duration = Duration::from_millis(2);
const RELAY: &str = r#"
[provider.io]
plugin = "sysfs"
config.files = [
  { name = "switch", path = "switch", type = "digital" },
  { name = "relay", path = "relay", type = "digital", output = true },
]
grant.files = { sysfs = ".", read = ["switch"], write = ["relay"], safe = { relay = "0" } }

[[link]]
from = "io.switch"
to = "io.relay"
"#;

pub fn take(setup: &Setup, report: &mut Report) -> Result<()> {
    let cases = [
        ("a trap", apart(|| after_fault(setup, "trap", Duration::ZERO))?, 10.0),
        ("its budget ran out", apart(|| after_fault(setup, "spin", BUDGET))?, 10.0),
        ("the scan process was killed", after_signal(setup, Signal::KILL)?, 20.0),
        ("the scan process froze", after_signal(setup, Signal::STOP)?, 100.0),
    ];
    for (cause, millis, limit) in cases {
        report.figure(format!("safe after {cause}, median"), median(&millis), "ms");
        report.at_most(
            format!("  worst of {}", millis.len()),
            percentile(&millis, 100.0),
            "ms",
            limit,
        );
    }
    Ok(())
}

/// On a GPIO grant. The guest fails as soon as its read returns, or `allowed` later.
fn after_fault(setup: &Setup, failure: &str, allowed: Duration) -> Result<Vec<f64>> {
    let settings = format!(
        "config.fail = \"{failure}\"\nbudget = \"{BUDGET:?}\"\nrestart-delay = \"1ms\"\nquarantine-after = \"never\""
    );
    let mut running = Running::start(setup, &(boards(4) + &settings))?;
    let device = running.chips.device("b3");
    let mut millis = Vec::new();
    for _ in 0..setup.samples(100) {
        running.scan(2, |_, _| {});
        wait("the output to come on", || {
            running.scan(1, |_, _| {});
            device.is_on()
        })?;
        *device.failure.lock() = (None, None);
        device.give_cue();
        wait("the output to go safe", || {
            running.scan(2, |_, _| {});
            device.failure.lock().1.is_some()
        })?;
        if let (Some(cue), Some(safe)) = *device.failure.lock() {
            millis.push(micros((safe - cue).saturating_sub(allowed)) / 1e3);
        }
    }
    Ok(millis)
}

/// On a file grant, through the real binary.
fn after_signal(setup: &Setup, signal: Signal) -> Result<Vec<f64>> {
    let folder = Folder::new(RELAY)?;
    fs::write(folder.path("switch"), "1")?;
    fs::write(folder.path("relay"), "0")?;
    let relay_is = |level: &[u8]| fs::read(folder.path("relay")).is_ok_and(|found| found == level);
    let mut millis = Vec::new();
    for round in 0..setup.samples(20) {
        let process = folder.run(1)?;
        wait("the relay to come on", || relay_is(b"1"))?;
        // At each phase of the guardian's checks.
        std::thread::sleep(Duration::from_millis(50 + round as u64));
        let (scanner, began) = (process.scanner()?, Instant::now());
        kill_process(scanner, signal)?;
        wait("the relay to go safe", || relay_is(b"0"))?;
        millis.push(micros(began.elapsed()) / 1e3);
    }
    Ok(millis)
}

fn wait(what: &str, mut condition: impl FnMut() -> bool) -> Result<()> {
    let began = Instant::now();
    while !condition() {
        if began.elapsed() > Duration::from_secs(30) {
            bail!("timed out waiting for {what}");
        }
        std::thread::sleep(Duration::from_micros(100));
    }
    Ok(())
}
