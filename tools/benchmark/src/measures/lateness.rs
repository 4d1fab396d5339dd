//! Whether scans start on time.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::timer::{self, TEN_MS};
use crate::Setup;
use crate::embedded::{Figures, Running, apart, boards, scan_table};
use crate::plot::{self, Curve};
use crate::report::{Report, percentile};

const ROUND: usize = 200;
/// Added to the last provider's table.
const SPINS: &str = "config.fail = \"spin\"\nbudget = \"2ms\"\nrestart-delay = \"1ms\"\nquarantine-after = \"never\"\n";

/// Normal priority, and real-time if that is permitted.
fn priorities() -> Result<Vec<(bool, &'static str)>> {
    let mut priorities = vec![(false, "normal")];
    if timer::may_be_real_time()? {
        priorities.push((true, "real-time"));
    } else {
        println!("real-time priority is not permitted here, so it is not measured");
    }
    Ok(priorities)
}

pub fn take(setup: &Setup, report: &mut Report) -> Result<()> {
    let mut curves = Vec::new();
    for (real_time, priority) in priorities()? {
        let [bare, idle, troubled] = apart(|| {
            let mut running =
                Running::start(setup, &(scan_table(TEN_MS, real_time) + &boards(5) + SPINS))?;
            let [mut bare, mut idle, mut troubled] = std::array::from_fn(|_| Figures::default());
            let rounds = setup.samples(10);
            for _ in 0..rounds {
                idle.add(running.scan(ROUND, |_, _| {}));
                troubled.add(running.scan(ROUND, |chips, _| chips.device("b4").give_cue()));
                running.scan(10, |_, _| {});
                bare.add(timer::run(TEN_MS, real_time, ROUND, || Ok(()))?);
            }
            let faults = running.host.providers()[4].faults;
            ensure!(faults as usize > rounds * ROUND / 10, "the guest faulted only {faults} times");
            Ok([bare, idle, troubled].map(|figures| figures.late))
        })?;
        let cases = [
            ("bare timer", bare, None),
            ("idle", idle, Some(1.25)),
            ("a guest spins", troubled, Some(2.0)),
        ];
        let floor = percentile(&cases[0].1, 99.0);
        for (colour, (name, micros, limit)) in cases.into_iter().enumerate() {
            let p99 = percentile(&micros, 99.0);
            report.figure(format!("lateness, p99, {priority} priority: {name}"), p99, "µs");
            limit
                .into_iter()
                .for_each(|limit| report.at_most("  over the bare timer", p99 / floor, "×", limit));
            curves.push(Curve {
                name: format!("{name}, {priority} priority"),
                colour,
                dashed: !real_time,
                micros,
            });
        }
    }
    if let Some(path) = &setup.plot {
        std::fs::write(path, plot::svg(&curves)?)?;
    }
    Ok(())
}

pub fn overruns(setup: &Setup, report: &mut Report) -> Result<()> {
    let (real_time, priority) = priorities()?.pop().unwrap_or_default();
    for (providers, period, round) in [(128, TEN_MS, 200), (8, Duration::from_millis(1), 1000)] {
        let (bare, ours) = apart(|| {
            let mut running =
                Running::start(setup, &(scan_table(period, real_time) + &boards(providers)))?;
            let (mut bare, mut ours) = (Figures::default(), Figures::default());
            for _ in 0..setup.samples(10) {
                ours.add(running.scan(round, |_, _| {}));
                bare.add(timer::run(period, real_time, round, || Ok(()))?);
            }
            Ok((bare.overrun_percent(), ours.overrun_percent()))
        })?;
        report.figure(
            format!("overruns, {providers} providers at {period:?}, {priority} priority"),
            ours,
            "%",
        );
        report.at_most("  above the bare timer's", ours - bare, "%", 0.1);
    }
    Ok(())
}
