//! Samples, gathered into their families.

use std::collections::BTreeMap;

use dinrail_control::{Error, Result};
use dinrail_host::Distribution;
use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

/// The upper ends of every histogram's buckets.
const BOUNDS_US: [u64; 15] = [
    25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000,
];

/// A name, which gets `dinrail_` before it, and its help.
pub(super) type Family = (&'static str, &'static str);
type Labels<'a> = &'a [(&'a str, &'a str)];

pub(super) struct Exposition<'a> {
    /// A label of every sample.
    space: Option<&'a str>,
    families: BTreeMap<&'static str, MetricFamily>,
}

impl<'a> Exposition<'a> {
    pub(super) fn new(space: Option<&'a str>) -> Self {
        Self { space, families: BTreeMap::new() }
    }

    pub(super) fn gauge(&mut self, family: Family, labels: Labels, value: impl Into<f64>) {
        let mut gauge = Gauge::default();
        gauge.set_value(value.into());
        self.add(family, MetricType::GAUGE, labels, |metric| metric.set_gauge(gauge));
    }

    pub(super) fn counter(&mut self, family: Family, labels: Labels, count: u64) {
        let mut counter = Counter::default();
        counter.set_value(count as f64);
        self.add(family, MetricType::COUNTER, labels, |metric| metric.set_counter(counter));
    }

    pub(super) fn histogram(&mut self, family: Family, labels: Labels, times: &Distribution) {
        let count_to = |bound| {
            let within = times.buckets.iter().filter(|(end, _)| *end <= bound);
            within.map(|(_, count)| count).sum()
        };
        let bucket = |bound| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(seconds(bound));
            bucket.set_cumulative_count(count_to(bound));
            bucket
        };
        let mut histogram = Histogram::default();
        histogram.set_bucket(BOUNDS_US.map(bucket).into());
        histogram.set_sample_count(count_to(u64::MAX));
        histogram.set_sample_sum(seconds(times.sum));
        self.add(family, MetricType::HISTOGRAM, labels, |metric| metric.set_histogram(histogram));
    }

    fn add(
        &mut self,
        (name, help): Family,
        kind: MetricType,
        labels: Labels,
        set_value: impl FnOnce(&mut Metric),
    ) {
        let pair = |(name, value): (&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(value.into());
            pair
        };
        let labels = labels.iter().copied().chain(Some("space").zip(self.space));
        let mut metric = Metric::from_label(labels.map(pair).collect());
        set_value(&mut metric);
        let family = self.families.entry(name).or_insert_with(|| {
            let mut family = MetricFamily::default();
            family.set_name(format!("dinrail_{name}"));
            family.set_help(help.into());
            family.set_field_type(kind);
            family
        });
        family.mut_metric().push(metric);
    }

    pub(super) fn encode(self) -> Result<String> {
        let families: Vec<_> = self.families.into_values().collect();
        let text = TextEncoder::new().encode_to_string(&families);
        text.map_err(|error| Error::Failed(error.to_string()))
    }
}

pub(super) fn seconds(microseconds: u64) -> f64 {
    microseconds as f64 / 1e6
}
