//! The configuration: the points, and how they may be grouped into requests.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_sdk::config::Interval;
use dinrail_sdk::{Channel, NewChannel, Problems};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::address::{Address, Span};
use crate::codec::{Codec, Order, Type};
use crate::plan::Limits;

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

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Point {
    /// The channel's name.
    pub name: String,
    /// Its table (c, d, h or i) and its address from zero: "h16" or "h0x10".
    pub at: Address,
    /// What people see.
    #[serde(default)]
    pub label: String,
    /// Whether it is an output.
    #[serde(default)]
    pub output: bool,
    /// How the registers hold the number: u16 by default.
    #[serde(rename = "type")]
    pub kind: Option<Type>,
    /// The order of its bytes: abcd by default.
    pub order: Option<Order>,
    /// Makes one bit of the register a digital channel. 0 is the least significant.
    #[schemars(range(max = 15))]
    pub bit: Option<u8>,
    /// The value is the raw number times `scale`, plus `offset`.
    pub scale: Option<f64>,
    /// Added after scaling.
    pub offset: Option<f64>,
    /// The unit of the value.
    pub unit: Option<String>,
    /// The low end of the value's range.
    pub min: Option<f64>,
    /// The high end of the value's range.
    pub max: Option<f64>,
}

/// What a point makes of its addresses. A coil counts as a register that holds 0 or 1.
#[derive(Clone, Copy)]
pub enum Shape {
    Bit { mask: u16 },
    Number(Codec),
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

    /// Maps the inputs, or the outputs, in the order written, and groups them by their addresses.
    pub(crate) fn by_span<T>(
        &self,
        output: bool,
        mut map: impl FnMut(&Point) -> T,
    ) -> BTreeMap<Span, Vec<T>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for point in self.points.iter().filter(|point| point.output == output) {
            if let Some(span) = point.span() {
                groups.entry(span).or_default().push(map(point));
            }
        }
        groups
    }

    pub fn validate(&self, problems: &mut Problems) {
        let limits = [
            ("max-registers", self.max_registers, Limits::READ.registers),
            ("max-bits", self.max_bits, Limits::READ.bits),
        ];
        for (key, value, most) in limits {
            if !(1..=most).contains(&value) {
                problems.add(format!("/{key}"), format!("`{key}` runs from 1 to {most}"));
            }
        }
        let mut writers = BTreeMap::<Address, Vec<&Point>>::new();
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
                for number in span.first.number..=span.last {
                    let earlier = writers.entry(Address { number, ..span.first }).or_default();
                    match earlier.iter().find(|other| other.mask() & point.mask() != 0) {
                        Some(other) => rival = Some(&other.name),
                        None => earlier.push(point),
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
    }
}

impl Point {
    pub fn shape(&self) -> Shape {
        let order = self.order.unwrap_or_default();
        match self.bit {
            _ if self.at.table.holds_bits() => Shape::Bit { mask: 1 },
            Some(bit) => Shape::Bit { mask: order.word(1 << (bit % 16)) },
            None => Shape::Number(Codec {
                kind: self.kind.unwrap_or_default(),
                order,
                scale: self.scale.unwrap_or(1.0),
                offset: self.offset.unwrap_or(0.0),
            }),
        }
    }

    pub fn describe<C: Channel>(&self, channel: NewChannel<'_, C>) -> C {
        channel.label(&self.label).add()
    }

    pub fn describe_number<C: Channel<Value = f64>>(&self, channel: NewChannel<'_, C>) -> C {
        self.describe(
            channel.unit(self.unit.as_deref().unwrap_or_default()).range(self.min, self.max),
        )
    }

    /// `None` if it would run past the end of its table.
    fn span(&self) -> Option<Span> {
        match self.shape() {
            Shape::Bit { .. } => Span::new(self.at, 1),
            Shape::Number(codec) => Span::new(self.at, codec.kind.registers()),
        }
    }

    /// The bits that it uses at each of its addresses.
    fn mask(&self) -> u16 {
        if let Shape::Bit { mask } = self.shape() { mask } else { u16::MAX }
    }

    fn validate(&self, path: &str, problems: &mut Problems) {
        problems.check_name(format!("{path}/name"), &self.name);
        if self.output && !self.at.table.is_writable() {
            let message = format!(
                "{} is read-only: an output is a coil (c) or a holding register (h)",
                self.at
            );
            problems.add(format!("{path}/output"), message);
        }
        if self.span().is_none() {
            problems.add(
                format!("{path}/at"),
                format!("a value of this `type` at {} runs past address 65535", self.at),
            );
        }
        if self.at.table.holds_bits() {
            problems.check_unused(
                path,
                &[("bit", self.bit.is_some()), ("order", self.order.is_some())],
                "a register",
            );
        } else if self.bit.is_some_and(|bit| bit > 15) {
            problems.add(
                format!("{path}/bit"),
                "`bit` runs from 0 to 15: for a higher one, name the register that holds it",
            );
        }
        if let Shape::Bit { .. } = self.shape() {
            let keys = [
                ("type", self.kind.is_some()),
                ("scale", self.scale.is_some()),
                ("offset", self.offset.is_some()),
                ("unit", self.unit.is_some()),
                ("min", self.min.is_some()),
                ("max", self.max.is_some()),
            ];
            problems.check_unused(path, &keys, "a number in whole registers");
        }
        if self.scale == Some(0.0) {
            problems.add(format!("{path}/scale"), "`scale` must not be zero");
        }
        problems.check_range(path, self.min, self.max);
    }
}
