//! A bare timer loop: the best that any scan can do on this machine, scheduled just as the scan is.

use std::time::Duration;

use anyhow::Result;
use dinrail_host::{Rank, Site};
use rustix::thread::{ClockId, clock_nanosleep_absolute};
use rustix::time::{Timespec, clock_gettime};

use crate::embedded::{Figures, apart, scan_table};
use crate::report::micros;

pub const TEN_MS: Duration = Duration::from_millis(10);

/// Whether this process may run at real-time priority.
pub fn may_be_real_time() -> Result<bool> {
    apart(|| enter(true))
}

fn enter(real_time: bool) -> Result<bool> {
    Ok(Site::parse(&scan_table(TEN_MS, real_time), "timer.toml")?
        .scan
        .real_time
        .enter(Rank::Scan)
        .is_empty())
}

/// Does `work` once in each of `count` periods, on the calling thread.
pub fn run(
    period: Duration,
    real_time: bool,
    count: usize,
    mut work: impl FnMut() -> Result<()>,
) -> Result<Figures> {
    enter(real_time)?;
    let now = || Duration::try_from(clock_gettime(ClockId::Monotonic));
    let (mut figures, mut due) = (Figures::default(), now()? + period);
    for _ in 0..count {
        while clock_nanosleep_absolute(ClockId::Monotonic, &Timespec::try_from(due)?).is_err() {}
        let started = now()?;
        work()?;
        let missed = ((started - due).as_nanos() / period.as_nanos()) as u32;
        figures.busy.push(micros(now()? - started));
        figures.late.push(micros(started - due));
        figures.overruns += u64::from(missed);
        due += period * (missed + 1);
    }
    Ok(figures)
}
