//! The narrowest grant that serves a configuration.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dinrail_sdk::{Value, json};

use crate::address::{Address, Span};
use crate::config::Config;
use crate::point::Shape;
use crate::{plan, probe, strings};

pub fn narrowest(config: &Config) -> Value {
    // Each address gets what its outputs write for off or 0, the default safe value of a channel.
    let mut safe = BTreeMap::<Address, Option<u16>>::new();
    for (span, point) in config.outputs() {
        let words = match point.shape() {
            Shape::Number(codec, scaling) => codec.encode(scaling.raw(0.0)).unwrap_or_default(),
            Shape::Bit { .. } => Default::default(),
        };
        for (address, word) in span.addresses().zip(words) {
            *safe.entry(address).or_default().get_or_insert(0) |= word;
        }
    }
    // A watchdog is fed and reset outside run too, which a safe value would forbid.
    safe.extend(config.watchdog.iter().flat_map(|it| it.writes()).map(|write| (write.at, None)));

    let mut grant = json!({ "modbus": null });
    for (key, addresses) in [("read", reads(config)), ("write", safe.keys().copied().collect())] {
        let ranges = runs(addresses.into_iter().map(|address| (address, ())));
        if !ranges.is_empty() {
            grant[key] = ranges.iter().map(|(span, ())| span.to_string()).collect();
        }
    }
    for (span, word) in runs(safe.into_iter()) {
        grant["safe"][span.to_string()] = word.map_or("hold".into(), Value::from);
    }
    grant
}

fn reads(config: &Config) -> BTreeSet<Address> {
    let mut by_period = BTreeMap::<Duration, BTreeSet<Span>>::new();
    for (span, _, point) in config.inputs() {
        by_period.entry(point.period()).or_default().insert(span);
    }
    let merge =
        |spans: BTreeSet<_>| plan::merge(spans.into_iter().enumerate(), config.read_limits());
    let blocks = by_period.into_values().flat_map(merge).map(|block| block.span);
    let spans = blocks.chain(config.strings.iter().filter_map(strings::Text::span));
    let mut reads: BTreeSet<_> = spans.flat_map(Span::addresses).collect();
    reads.extend(config.points.iter().filter_map(|point| point.scale_factor));
    reads.extend(config.watchdog.iter().filter_map(|it| Some(it.tripped.as_ref()?.at)));
    if let Some(probe::Setting::At(address)) = config.probe {
        reads.insert(address);
    }
    reads
}

/// Joins addresses, given in order, that follow one another and have the same value.
fn runs<T: PartialEq>(addresses: impl Iterator<Item = (Address, T)>) -> Vec<(Span, T)> {
    let mut runs: Vec<(Span, T)> = Vec::new();
    for (address, value) in addresses {
        let span = Span::single(address);
        match runs.last_mut() {
            Some((run, same)) if *same == value && run.gap_to(span) == Some(0) => {
                *run = run.through(span)
            }
            _ => runs.push((span, value)),
        }
    }
    runs
}
