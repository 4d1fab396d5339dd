//! The narrowest grant that serves a configuration.

use dinrail_sdk::{Value, json};

use crate::address::{Address, Span};
use crate::config::{Config, Point, Shape};
use crate::plan;

pub fn narrowest(config: &Config) -> Value {
    let reads = plan::merge(
        config.by_span(false, Point::shape).into_keys().enumerate(),
        config.read_limits(),
    );
    let outputs = config.by_span(true, Point::shape);
    let mut grant = json!({ "modbus": null });
    if !reads.is_empty() {
        grant["read"] = ranges(reads.iter().map(|block| block.span));
    }
    if !outputs.is_empty() {
        grant["write"] = ranges(outputs.keys().copied());
    }

    // Each address gets what its output writes for off or 0, the default safe value of a channel.
    let safe = outputs.iter().flat_map(|(span, shapes)| {
        let words = match shapes[0] {
            Shape::Number(codec) => codec.encode(0.0).unwrap_or_default(),
            Shape::Bit { .. } => Default::default(),
        };
        let single = |number| Span { first: Address { number, ..span.first }, last: number };
        (span.first.number..=span.last).map(single).zip(words)
    });
    for (span, word) in runs(safe) {
        grant["safe"][span.to_string()] = word.into();
    }
    grant
}

fn ranges(spans: impl Iterator<Item = Span>) -> Value {
    runs(spans.map(|span| (span, ()))).iter().map(|(span, ())| span.to_string()).collect()
}

/// Joins spans, given in order, that touch and have the same value.
fn runs<T: PartialEq>(spans: impl Iterator<Item = (Span, T)>) -> Vec<(Span, T)> {
    let mut runs: Vec<(Span, T)> = Vec::new();
    for (span, value) in spans {
        match runs.last_mut() {
            Some((run, same)) if *same == value && run.gap_to(span) == Some(0) => {
                *run = run.through(span)
            }
            _ => runs.push((span, value)),
        }
    }
    runs
}
