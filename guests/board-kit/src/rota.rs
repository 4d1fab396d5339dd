//! Spreads slow reads evenly over the scans, so that no one scan pays for them all.

use std::time::Duration;

use dinrail_sdk::clock;

/// Gives each of a number of jobs one turn in every `refresh`, or in every scan if that is longer.
#[derive(Debug)]
pub struct Rota {
    jobs: usize,
    refresh: Duration,
    next: usize,
    /// Turns that have come due, and a fraction of the next.
    owed: f64,
    /// When it was last asked, and the time between that and the call before.
    last: Option<(Duration, Duration)>,
}

impl Rota {
    /// A rota in which every job is due.
    pub fn new(jobs: usize, refresh: Duration) -> Self {
        Self { jobs, refresh, next: 0, owed: jobs as f64, last: None }
    }

    /// Makes every job due, starting with the first.
    pub fn restart(&mut self) {
        *self = Self::new(self.jobs, self.refresh);
    }

    /// Counts the time since the last scan.
    pub fn advance(&mut self) {
        let now = clock::now();
        let (then, gap_before) = self.last.unwrap_or((now, Duration::ZERO));
        let gap = now.saturating_sub(then);
        self.last = Some((now, gap));
        // One late scan is not made later still by catching up.
        let share = gap.min(gap_before).as_secs_f64() / self.refresh.as_secs_f64();
        let share = if self.refresh.is_zero() { 1.0 } else { share };
        self.owed = (self.owed + share * self.jobs as f64).min(self.jobs as f64);
    }

    /// The next job, if one is due.
    pub fn take(&mut self) -> Option<usize> {
        (self.owed >= 1.0).then(|| {
            self.owed -= 1.0;
            let job = self.next;
            self.next = (job + 1) % self.jobs;
            job
        })
    }

    /// Leaves only one job due, at most.
    pub fn slow_down(&mut self) {
        self.owed = self.owed.min(1.0);
    }
}

#[cfg(test)]
mod tests {
    use dinrail_sdk::testing::Bench;

    use super::*;

    fn turns(gaps_ms: &[u64]) -> Vec<Vec<usize>> {
        let (bench, mut rota) = (Bench::new(), Rota::new(4, Duration::from_millis(500)));
        let scan = |gap: &u64| {
            bench.advance(Duration::from_millis(*gap));
            rota.advance();
            std::iter::from_fn(|| rota.take()).collect()
        };
        gaps_ms.iter().map(scan).collect()
    }

    #[test]
    fn everything_is_read_first_and_a_late_scan_does_not_catch_up() {
        let expected = [&[0, 1, 2, 3][..], &[], &[0], &[1], &[2], &[3], &[0]];
        assert_eq!(turns(&[0, 125, 125, 125, 9000, 125, 125]), expected);
    }

    #[test]
    fn a_long_period_reads_everything_each_time() {
        assert_eq!(turns(&[0, 2000, 2000, 2000])[2..], [[0, 1, 2, 3]; 2]);
    }
}
