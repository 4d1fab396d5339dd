//! The configuration: the points, and how they may be grouped into requests.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_sdk::Problems;
use dinrail_sdk::config::Interval;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::address::{Address, Span};
use crate::plan::Limits;
use crate::point::Point;
use crate::{probe, strings, watchdog};

/// Points of one Modbus unit.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// The coils, inputs and registers to use.
    pub points: Vec<Point>,
    /// How many unused addresses a read may cross to join two points.
    pub max_gap: u16,
    /// The most registers in one request.
    #[schemars(range(min = 1, max = 125))]
    pub max_registers: u16,
    /// The most coils or discrete inputs in one request.
    #[schemars(range(min = 1, max = 2000))]
    pub max_bits: u16,
    /// Which function codes write.
    pub write_functions: WriteFunctions,
    /// How often unchanged outputs are written again. "0s" means never.
    pub refresh: Interval,
    /// How long one call goes on starting requests. By default that follows from the provider's `timeout`.
    pub read_time: Option<Interval>,
    /// After how many requests one call leaves the rest to the next, which keeps it within its `budget`. By default 64, if more than 160 are due.
    #[schemars(range(min = 1))]
    pub max_requests: Option<u16>,
    /// How long past its period a point may go unread before it is at fault. By default one and a half rounds of reads, from 2 s to 30 s.
    pub max_age: Option<Interval>,
    /// The address to read when nothing else shows that the unit is there, or false. By default, the first outputs.
    pub probe: Option<probe::Setting>,
    /// The device's own watchdog, which drops its outputs when it is not written to.
    pub watchdog: Option<watchdog::Settings>,
    /// Text in registers, for the command `strings`.
    pub strings: Vec<strings::Text>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            points: Vec::new(),
            max_gap: 0,
            max_registers: Limits::READ.registers,
            max_bits: Limits::READ.bits,
            write_functions: WriteFunctions::Auto,
            refresh: Interval(Duration::from_secs(5)),
            read_time: None,
            max_requests: None,
            max_age: None,
            probe: None,
            watchdog: None,
            strings: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum WriteFunctions {
    /// 5 and 6 for one address, 15 and 16 for several.
    Auto,
    /// Only 5 and 6.
    Single,
    /// Only 15 and 16.
    Multiple,
}

impl Config {
    pub fn read_limits(&self) -> Limits {
        Limits { bits: self.max_bits, registers: self.max_registers, gap: self.max_gap }
    }

    pub fn write_limits(&self) -> Limits {
        if self.write_functions == WriteFunctions::Single {
            return Limits::UNMERGED;
        }
        let Limits { bits, registers, gap } = Limits::WRITE;
        Limits { bits: bits.min(self.max_bits), registers: registers.min(self.max_registers), gap }
    }

    /// Whether anything needs the device, and so a grant.
    pub fn uses_device(&self) -> bool {
        !self.points.is_empty() || !self.strings.is_empty() || self.watchdog.is_some()
    }

    pub(crate) fn outputs(&self) -> impl Iterator<Item = (Span, &Point)> {
        self.points.iter().filter(|it| it.output).filter_map(|it| Some((it.span()?, it)))
    }

    /// The inputs in the order written, each with what one request must cover for it. That
    /// includes its scale factor, unless that is too far away and so is given apart.
    pub(crate) fn inputs(&self) -> impl Iterator<Item = (Span, Option<Address>, &Point)> {
        self.points.iter().filter(|point| !point.output).filter_map(|point| {
            let own = point.span()?;
            let factor = point.scale_factor.filter(|factor| factor.table == own.first.table);
            let both = factor.map(Span::single).map(|it| own.min(it).through(own.max(it)));
            Some(match both.filter(|both| both.count() <= self.max_registers.into()) {
                Some(both) => (both, None, point),
                None => (own, point.scale_factor, point),
            })
        })
    }

    pub fn validate(&self, problems: &mut Problems) {
        let limits = [
            ("max-registers", self.max_registers, Limits::READ.registers),
            ("max-bits", self.max_bits, Limits::READ.bits),
            ("max-requests", self.max_requests.unwrap_or(1), u16::MAX),
        ];
        for (key, value, most) in limits {
            if !(1..=most).contains(&value) {
                problems.add(format!("/{key}"), format!("`{key}` runs from 1 to {most}"));
            }
        }
        let mut writers = BTreeMap::<Address, Vec<(u16, &str)>>::new();
        for (index, point) in self.points.iter().enumerate() {
            let path = format!("/points/{index}");
            point.validate(&path, problems);
            let Some(span) = point.span() else { continue };
            if span.count() > self.max_registers.max(1).into() {
                problems.add(
                    format!("{path}/type"),
                    format!("{span} does not fit in a request: raise `max-registers`"),
                );
            }
            if point.output {
                let mut rival = None;
                for (address, mask) in span.addresses().zip(point.mask()) {
                    let earlier = writers.entry(address).or_default();
                    match earlier.iter().find(|(other, _)| other & mask != 0) {
                        Some((_, name)) => rival = Some(*name),
                        None => earlier.push((mask, &point.name)),
                    }
                }
                if let Some(rival) = rival {
                    problems.add(
                        format!("{path}/at"),
                        format!(
                            "`{rival}` already writes to {span}: one output per address or bit"
                        ),
                    );
                }
            }
        }
        strings::validate(&self.strings, problems);
        if let Some(watchdog) = &self.watchdog {
            watchdog.validate(self, problems);
        }
    }
}
