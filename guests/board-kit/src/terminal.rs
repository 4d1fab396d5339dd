//! Configuration that names terminals.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_sdk::Problems;
use dinrail_sdk::config::Interval;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The use of a line that can go either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    /// It is read.
    Input,
    /// It is driven.
    Output,
}

/// Adds a problem for each name in the list at `path` that is not `known`, or is there twice.
pub fn check_terminals(path: &str, names: &[String], known: &[&str], problems: &mut Problems) {
    for (index, name) in names.iter().enumerate() {
        let path = format!("{path}/{index}");
        if !known.contains(&name.as_str()) {
            problems.add(path, format!("`{name}` does not belong here: use {}", known.join(", ")));
        } else if names[..index].contains(name) {
            problems.add(path, format!("`{name}` is listed twice: remove one"));
        }
    }
}

/// Adds a problem for each time in the table at `path` that is not for one of `inputs`, or that
/// is not in the whole milliseconds that the boards count.
pub fn check_debounce(
    path: &str,
    times: &BTreeMap<String, Interval>,
    inputs: &[&str],
    problems: &mut Problems,
) {
    for (name, Interval(time)) in times {
        let path = format!("{path}/{name}");
        if !inputs.contains(&name.as_str()) {
            problems.add(path, format!("`{name}` is not a digital input listed in `terminals`"));
        } else if time.subsec_nanos() % 1_000_000 != 0 || *time > Duration::from_secs(3600) {
            problems.add(path, "give whole milliseconds, up to one hour");
        }
    }
}
