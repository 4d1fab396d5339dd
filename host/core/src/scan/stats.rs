//! Histograms that are always on. Recording is a few atomic operations, and never allocates.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use histogram::AtomicHistogram;
use serde::Serialize;

/// Buckets are 1/32 of their value wide, so a percentile is at most 3 % high.
const PRECISION_BITS: u8 = 5;
/// Microseconds up to 2^24, about 17 s. Longer ones count in the last bucket, and `max` stays exact.
const RANGE_BITS: u8 = 24;

/// Durations since the start, in microseconds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Distribution {
    /// The median.
    pub p50: u64,
    /// The 99th percentile.
    pub p99: u64,
    /// The longest.
    pub max: u64,
    /// All of them together.
    #[serde(skip)]
    pub sum: u64,
    /// The upper end and the count of each bucket that is not empty, in order.
    #[serde(skip)]
    pub buckets: Vec<(u64, u64)>,
}

/// How the scan has kept time since the start.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ScanStats {
    /// Scans that ran.
    pub scans: u64,
    /// Scans that were skipped, because their time had passed.
    pub overruns: u64,
    /// From a scan's start until its prompt providers had written.
    pub busy_us: Distribution,
    /// How late scans started.
    pub late_us: Distribution,
}

impl fmt::Display for ScanStats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scans, overruns, busy_us: busy, late_us: late } = self;
        write!(
            f,
            "{scans} scans, {overruns} overruns; busy {} µs (p99 {}); late {} µs (p99 {})",
            busy.p50, busy.p99, late.p50, late.p99
        )
    }
}

pub(crate) struct Histogram {
    buckets: AtomicHistogram,
    max: AtomicU64,
    sum: AtomicU64,
}

impl Default for Histogram {
    fn default() -> Self {
        let buckets = AtomicHistogram::new(PRECISION_BITS, RANGE_BITS)
            .expect("the precision is below the range");
        Self { buckets, max: 0.into(), sum: 0.into() }
    }
}

impl Histogram {
    pub(crate) fn record(&self, nanos: u64) {
        let micros = nanos / 1000;
        let _ = self.buckets.increment(micros.min((1 << RANGE_BITS) - 1));
        self.sum.fetch_add(micros, Relaxed);
        if micros > self.max.load(Relaxed) {
            self.max.store(micros, Relaxed);
        }
    }

    pub(crate) fn distribution(&self) -> Distribution {
        let snapshot = self.buckets.load();
        let (max, sum) = (self.max.load(Relaxed), self.sum.load(Relaxed));
        let filled = snapshot.into_iter().filter(|bucket| bucket.count() > 0);
        let buckets: Vec<(u64, u64)> =
            filled.map(|bucket| (bucket.end(), bucket.count())).collect();
        let total: u64 = buckets.iter().map(|(_, count)| count).sum();
        let percentile = |percent: u64| {
            let (rank, mut seen) = ((total * percent).div_ceil(100), 0);
            let reached = buckets.iter().find(|(_, count)| {
                seen += count;
                seen >= rank
            });
            reached.map_or(0, |(end, _)| max.min(*end))
        };
        Distribution { p50: percentile(50), p99: percentile(99), max, sum, buckets }
    }
}

#[derive(Default)]
pub(crate) struct Tally {
    scans: AtomicU64,
    overruns: AtomicU64,
    pub(super) busy: Histogram,
    late: Histogram,
}

impl Tally {
    pub(super) fn count_scan(&self, late: u64, missed: u64) {
        self.scans.fetch_add(1, Relaxed);
        self.overruns.fetch_add(missed, Relaxed);
        self.late.record(late);
    }

    pub(crate) fn stats(&self) -> ScanStats {
        ScanStats {
            scans: self.scans.load(Relaxed),
            overruns: self.overruns.load(Relaxed),
            busy_us: self.busy.distribution(),
            late_us: self.late.distribution(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_a_bucket_and_the_maximum_is_exact() {
        let histogram = Histogram::default();
        (1..=999).for_each(|micros| histogram.record(micros * 1000));
        histogram.record(60_000_000_000);
        let Distribution { p50, p99, max, .. } = histogram.distribution();
        assert_eq!((p50, p99, max), (503, 991, 60_000_000));
    }
}
