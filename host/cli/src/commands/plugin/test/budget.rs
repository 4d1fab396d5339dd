//! CPU time against the budget, and wall time against the timeout.
//!
//! A busy machine only ever adds time, and to calls at random. So the same round is run several
//! times, and the slowest call of the best round is judged.

use std::time::{Duration, Instant};

use super::report::{Finding, Outcome};
use super::subject::Subject;
use super::trial::{Drive, Trial};

const MOST_ROUNDS: usize = 5;
/// Scans with no pause, to show a leak or work that grows.
const SOAK_SCANS: usize = 5000;
const SOAK_TIME: Duration = Duration::from_millis(500);
const SPLIT_IT: &str = "start slow work in one scan and collect it in a later one, or test with a --site that allows the time";

pub fn check(subject: &Subject) -> Outcome {
    let (budget, period) = (subject.settings.limits.budget, subject.settings.period);
    let timeout = subject.settings.limits.timeout;
    let (mut slowest, mut longest_wait) = (Duration::MAX, Duration::MAX);
    for _ in 0..MOST_ROUNDS {
        let mut trial = Trial::running(subject)?;
        trial.exercise()?;
        slowest = slowest.min(trial.seen.cpu_times.into_iter().max().unwrap_or_default());
        longest_wait = longest_wait.min(trial.seen.longest_wait);
        if slowest <= budget / 2 && longest_wait <= timeout {
            break;
        }
    }
    let (typical, quickest_scan) = soak(subject)?;
    let slowest = slowest.max(typical);
    let seen = format!(
        "a call takes {typical:.0?} of CPU, and the slowest {slowest:.1?}, of a {budget:?} budget"
    );
    if slowest > budget {
        Err(Finding::fail(
            seen,
            "spread the work over several scans, or test with a --site that gives a larger budget",
        ))
    } else if longest_wait > timeout {
        let cause = format!("a call takes {longest_wait:.1?}, over its timeout of {timeout:?}");
        Err(Finding::fail(cause, SPLIT_IT))
    } else if slowest > budget / 2 {
        Err(Finding::warn(seen, "leave more room: the target may be slower than this machine"))
    } else if quickest_scan > period {
        let cause = format!(
            "even its quickest scan waits {quickest_scan:.1?}, over its period of {period:?}"
        );
        Err(Finding::warn(cause, SPLIT_IT))
    } else {
        Ok(seen)
    }
}

/// The median CPU time of a call, and the least wall time of a scan.
fn soak(subject: &Subject) -> Outcome<(Duration, Duration)> {
    let mut trial = Trial::running(subject)?;
    let (began, mut quickest) = (Instant::now(), Duration::MAX);
    for _ in 0..SOAK_SCANS {
        let scan_began = Instant::now();
        let _ = trial.scan_now(Drive::On)?;
        quickest = quickest.min(scan_began.elapsed());
        if began.elapsed() > SOAK_TIME {
            break;
        }
    }
    let mut times = trial.seen.cpu_times;
    times.sort_unstable();
    Ok((times.get(times.len() / 2).copied().unwrap_or_default(), quickest))
}
