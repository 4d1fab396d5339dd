//! What a host costs just by being there: memory, time to start, and CPU.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::Setup;
use crate::embedded::{Running, boards};
use crate::process::{Folder, Process, resident_mib, virtual_providers};
use crate::report::{Report, median, micros};

pub fn memory(setup: &Setup, report: &mut Report) -> Result<()> {
    let settled = |providers| {
        let folder = Folder::new(&virtual_providers(providers, 48))?;
        let process = folder.run(providers)?;
        sleep(Duration::from_secs(1));
        process.resident_mib()
    };
    settled(1)?;
    let (few, many) = (settled(8)?, settled(72)?);
    report.at_most("resident memory, 8 providers, guardian included", few, "MiB", 40.0);
    report.at_most("  each further provider", (many - few) / 64.0, "MiB", 0.5);

    // Back to back, a million scans take a minute rather than three hours.
    let (mut running, scans) = (Running::start(setup, &boards(8))?, setup.samples(1_000_000));
    let devices: Vec<_> = (0..8).map(|n| running.chips.device(&format!("b{n}"))).collect();
    let mut scan = |_| {
        running.scan_at_once();
        let began = Instant::now();
        while !devices.iter().all(|device| device.echoes()) && began.elapsed().as_millis() < 1 {
            std::thread::yield_now();
        }
    };
    (0..10_000).for_each(&mut scan);
    let before = resident_mib("self")?;
    (0..scans).for_each(scan);
    report.at_most(
        format!("  growth over {scans} scans"),
        resident_mib("self")? - before,
        "MiB",
        0.1,
    );
    Ok(())
}

pub fn start(setup: &Setup, report: &mut Report) -> Result<()> {
    let folder =
        Folder::new(&(virtual_providers(7, 48) + "[provider.files]\nplugin = \"sysfs\"\n"))?;
    let (mut cold, mut warm) = (Vec::new(), Vec::new());
    for round in 0..setup.samples(5) {
        for (times, compiles) in [(&mut cold, true), (&mut warm, false)] {
            let mut command = folder.command(&["run", "site.toml"])?;
            command.env("XDG_CACHE_HOME", folder.path(format!("cache{round}")));
            let process = Process::start(command, 8)?;
            ensure!(
                process.compiled == compiles,
                "compiled: {}, expected: {compiles}",
                process.compiled
            );
            times.push(micros(process.startup) / 1e3);
        }
    }
    report.figure("start to first scan, 8 providers of 2 plugins: cold cache", median(&cold), "ms");
    report.figure("start to first scan: warm cache, nothing compiled", median(&warm), "ms");
    report.at_least("  cold over warm", median(&cold) / median(&warm), "×", 5.0);
    Ok(())
}

pub fn idle(setup: &Setup, report: &mut Report) -> Result<()> {
    let folder = Folder::new(&virtual_providers(4, 48))?;
    let process = folder.run(4)?;
    let (began, before) = (Instant::now(), process.cpu_time()?);
    sleep(setup.span(10));
    let share = (process.cpu_time()? - before).div_duration_f64(began.elapsed());
    report.at_most(
        "CPU of an idle site of 4 providers, guardian included",
        100.0 * share,
        "%",
        2.0,
    );
    Ok(())
}
