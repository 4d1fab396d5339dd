//! Signals that are in their frame only while another signal, their multiplexer, has certain values.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt;
use std::ops::RangeInclusive;

use dinrail_sdk::config::Integer;
use dinrail_sdk::{Problems, Value};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::codec::Type;
use crate::config::{Message, Signal};

/// So many safe frames get onto a slow bus in the time that the host waits for them.
const MOST_SENT: usize = 64;

/// Raw values of a multiplexer: `1`, `"3-5"`, or a list of those.
#[derive(Clone)]
pub struct When(Vec<RangeInclusive<u64>>);

impl When {
    pub fn contains(&self, value: u64) -> bool {
        self.0.iter().any(|range| range.contains(&value))
    }

    fn texts(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|range| match (range.start(), range.end()) {
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first}-{last}"),
        })
    }
}

impl fmt::Display for When {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.texts()).join(" or "))
    }
}

impl Serialize for When {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.texts())
    }
}

impl<'de> Deserialize<'de> for When {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        let number = |value: Value| Integer::<u64>::deserialize(value).ok().map(|it| it.0);
        let range = |item: &Value| {
            let (first, last) = match item.as_str().and_then(|text| text.split_once('-')) {
                Some((first, last)) => (first.trim().into(), last.trim().into()),
                None => (item.clone(), item.clone()),
            };
            Some(number(first)?..=number(last)?).filter(|range| !range.is_empty())
        };
        let items = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        let ranges: Option<Vec<_>> = items.iter().map(range).collect();
        ranges.filter(|ranges| !ranges.is_empty()).map(Self).ok_or_else(|| {
            let fix = "write 1, \"3-5\" or [1, \"3-5\"]";
            de::Error::custom(format!("{value} names no values of a multiplexer: {fix}"))
        })
    }
}

impl JsonSchema for When {
    fn schema_name() -> Cow<'static, str> {
        "When".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": ["integer", "string", "array"],
            "items": { "type": ["integer", "string"] },
            "examples": ["3-5"],
        })
    }
}

impl Signal {
    /// Whether it goes out in the frame for this value of the multiplexer.
    pub fn is_sent_with(&self, value: u64) -> bool {
        self.when.as_ref().is_none_or(|when| when.contains(value))
    }
}

impl Message {
    pub fn multiplexer_of(&self, signal: &Signal) -> Option<&Signal> {
        let name = signal.multiplexer.as_ref()?;
        self.signals.iter().find(|other| other.name == *name)
    }

    /// What `signal` depends on, its own multiplexer first. It ends even if they form a loop.
    pub fn multiplexers_of<'a>(
        &'a self,
        signal: &'a Signal,
    ) -> impl Iterator<Item = (&'a Signal, &'a When)> {
        let chain = std::iter::successors(Some(signal), |signal| self.multiplexer_of(signal));
        let link = |signal: &'a Signal| self.multiplexer_of(signal).zip(signal.when.as_ref());
        chain.take(self.signals.len()).filter_map(link)
    }

    /// The only one that a sent frame can have.
    pub fn sent_multiplexer(&self) -> Option<&Signal> {
        self.signals.iter().find_map(|signal| self.multiplexer_of(signal)).filter(|_| self.output)
    }

    /// The multiplexer's value in each frame that is sent. With no multiplexer there is one frame.
    pub fn sent_values(&self) -> BTreeSet<u64> {
        let ranges = self.signals.iter().flat_map(|signal| &signal.when).flat_map(|when| &when.0);
        // One more than is allowed shows that there are too many.
        let values: BTreeSet<_> = ranges.flat_map(|it| it.clone().take(MOST_SENT + 1)).collect();
        if values.is_empty() { [0].into() } else { values }
    }

    pub fn validate_multiplexing(&self, path: &str, problems: &mut Problems) {
        for (index, signal) in self.signals.iter().enumerate() {
            if let Some((key, text)) = self.flaw_of_multiplexing(signal) {
                problems.add(format!("{path}/signals/{index}/{key}"), text);
            }
        }
        if self.output && self.sent_values().len() > MOST_SENT {
            let text = format!(
                "each value of the multiplexer is a frame to send: name at most {MOST_SENT} in `when`"
            );
            problems.add(format!("{path}/signals"), text);
        }
    }

    fn flaw_of_multiplexing(&self, signal: &Signal) -> Option<(&'static str, String)> {
        let (name, when) = match (&signal.multiplexer, &signal.when) {
            (None, None) => return None,
            (Some(name), Some(when)) => (name, when),
            (Some(name), None) => {
                let text =
                    format!("add `when`, with the values of `{name}` that carry this signal");
                return Some(("multiplexer", text));
            }
            (None, Some(_)) => {
                let text = "add `multiplexer`, with the name of the signal that has these values";
                return Some(("when", text.into()));
            }
        };
        let Some(multiplexer) = self.multiplexer_of(signal) else {
            let text = format!("this frame has no signal `{name}`: name one of its signals");
            return Some(("multiplexer", text));
        };
        let highest = when.0.iter().map(|range| *range.end()).max().unwrap_or(0);
        let bits = multiplexer.length;
        let text = if self.multiplexers_of(signal).any(|(other, _)| other.name == signal.name) {
            format!("`{}` would depend on itself: name another signal", signal.name)
        } else if multiplexer.kind == Type::Float {
            format!("`{name}` is a float: name a whole-number signal")
        } else if let Some(first) = self.sent_multiplexer().filter(|first| first.name != *name) {
            let fix = "describe the bits of both as one signal";
            format!("a frame that is sent has one multiplexer, here `{}`: {fix}", first.name)
        } else if highest.checked_shr(bits.into()).is_some_and(|rest| rest != 0) {
            let text = format!("the {bits} bits of `{name}` never hold {highest}: give raw values");
            return Some(("when", text));
        } else {
            return None;
        };
        Some(("multiplexer", text))
    }
}
