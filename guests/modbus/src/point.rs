//! One channel of the configuration: its keys, and what they make of the registers.

use std::time::Duration;

use dinrail_sdk::config::Interval;
use dinrail_sdk::{Channel, NewChannel, Problems};
use dinrail_validity::{Code, Validity};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::address::{Address, Span};
use crate::codec::{Codec, Order, Type, Words};
use crate::scaling::Scaling;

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
    /// The lowest and the highest bit of a number that takes only some.
    pub bits: Option<[u8; 2]>,
    /// Which half of the register holds a u8 or an i8: the low one by default.
    pub byte: Option<Byte>,
    /// The value is the raw number times `scale`, plus `offset`.
    pub scale: Option<f64>,
    /// Added after scaling.
    pub offset: Option<f64>,
    /// The raw numbers that stand for `min` and `max`, in place of `scale` and `offset`.
    pub raw: Option<[f64; 2]>,
    /// A register with the power of ten that multiplies the raw number, as in SunSpec.
    pub scale_factor: Option<Address>,
    /// The unit of the value.
    pub unit: Option<String>,
    /// The low end of the value's range.
    pub min: Option<f64>,
    /// The high end of the value's range.
    pub max: Option<f64>,
    /// The lowest and the highest value of an input that is not at fault.
    pub valid: Option<[f64; 2]>,
    /// The raw numbers by which the device says that it has no value.
    pub no_value: Option<Vec<Code>>,
    /// How often an input is read, if not at every read of the provider.
    pub period: Option<Interval>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Byte {
    Low,
    High,
}

/// What a point makes of its addresses. A coil counts as a register that holds 0 or 1.
#[derive(Clone, Copy)]
pub enum Shape {
    Bit { mask: u16 },
    Number(Codec, Scaling),
}

impl Point {
    pub fn shape(&self) -> Shape {
        match self.bit {
            _ if self.at.table.holds_bits() => Shape::Bit { mask: 1 },
            Some(bit) => Shape::Bit { mask: self.order.unwrap_or_default().word(1 << (bit % 16)) },
            None => Shape::Number(self.field().unwrap_or(self.whole()), self.scaling()),
        }
    }

    fn whole(&self) -> Codec {
        Codec::new(self.kind.unwrap_or_default(), self.order.unwrap_or_default())
    }

    fn field(&self) -> Option<Codec> {
        let [lowest, highest] = self.bits.or((self.byte == Some(Byte::High)).then_some([8, 15]))?;
        self.whole().field(lowest, highest)
    }

    fn scaling(&self) -> Scaling {
        match (self.raw, self.min, self.max) {
            (Some(raw), Some(min), Some(max)) => Scaling::between(raw, [min, max]),
            _ => Scaling::linear(self.scale.unwrap_or(1.0), self.offset.unwrap_or(0.0)),
        }
    }

    pub fn validity(&self) -> Validity {
        Validity {
            valid: self.valid,
            no_value: self.no_value.clone(),
            min: self.min,
            max: self.max,
        }
    }

    pub fn period(&self) -> Duration {
        self.period.unwrap_or_default().0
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
    pub(crate) fn span(&self) -> Option<Span> {
        match self.shape() {
            Shape::Bit { .. } => Span::new(self.at, 1),
            Shape::Number(codec, _) => Span::new(self.at, codec.registers()),
        }
    }

    /// The bits that it uses at each of its addresses.
    pub fn mask(&self) -> Words {
        match self.shape() {
            Shape::Bit { mask } => [mask, 0, 0, 0],
            Shape::Number(codec, _) => codec.mask(),
        }
    }

    pub fn validate(&self, path: &str, problems: &mut Problems) {
        problems.check_name(format!("{path}/name"), &self.name);
        if self.output && !self.at.table.is_writable() {
            let message = format!(
                "{} is read-only: an output is a coil (c) or a holding register (h)",
                self.at
            );
            problems.add(format!("{path}/output"), message);
        }
        if self.output {
            problems.check_unused(path, &[("period", self.period.is_some())], "an input");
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
        let validity = [("valid", self.valid.is_some()), ("no-value", self.no_value.is_some())];
        match self.shape() {
            Shape::Bit { .. } => {
                let keys = [
                    ("type", self.kind.is_some()),
                    ("bits", self.bits.is_some()),
                    ("byte", self.byte.is_some()),
                    ("scale", self.scale.is_some()),
                    ("offset", self.offset.is_some()),
                    ("raw", self.raw.is_some()),
                    ("scale-factor", self.scale_factor.is_some()),
                    ("unit", self.unit.is_some()),
                    ("min", self.min.is_some()),
                    ("max", self.max.is_some()),
                ];
                problems.check_unused(path, &[&keys[..], &validity].concat(), "a number");
            }
            Shape::Number(codec, _) => {
                self.validate_field(path, problems);
                self.validate_scaling(path, problems);
                match self.output {
                    true => problems.check_unused(path, &validity, "an input"),
                    false => self.validity().validate(path, codec.integer_width(), problems),
                }
            }
        }
        problems.check_range(path, self.min, self.max);
    }

    fn validate_field(&self, path: &str, problems: &mut Problems) {
        let kind = self.kind.unwrap_or_default();
        if kind.width() != 8 {
            problems.check_unused(path, &[("byte", self.byte.is_some())], "a u8 or an i8");
        }
        if kind.width() == 8 || kind.is_float() {
            let applies_to = "an integer of 16 bits or more";
            problems.check_unused(path, &[("bits", self.bits.is_some())], applies_to);
        } else if self.bits.is_some() && self.field().is_none() {
            let last = kind.width() - 1;
            problems.add(
                format!("{path}/bits"),
                format!("`bits` is [lowest, highest], each from 0 to {last} for this `type`"),
            );
        }
    }

    fn validate_scaling(&self, path: &str, problems: &mut Problems) {
        if self.scale == Some(0.0) {
            problems.add(format!("{path}/scale"), "`scale` must not be zero");
        }
        let offset = ("offset", self.offset.is_some());
        if let Some([one, other]) = self.raw {
            let factor = ("scale-factor", self.scale_factor.is_some());
            let keys = [("scale", self.scale.is_some()), offset, factor];
            problems.check_unused(path, &keys, "a point without `raw`");
            if one == other || self.min.zip(self.max).is_none_or(|(min, max)| min == max) {
                problems.add(
                    format!("{path}/raw"),
                    "give two different numbers in `raw`, and the values that they stand for in \
                     `min` and `max`",
                );
            }
        }
        let Some(factor) = self.scale_factor else { return };
        let is_own = self.span().is_some_and(|span| span.addresses().any(|own| own == factor));
        if factor.table.holds_bits() || is_own {
            let message = "`scale-factor` is the address of another register, h or i";
            problems.add(format!("{path}/scale-factor"), message);
        }
        if self.output {
            // The host's safe value is a raw number, which must mean the same at any factor.
            problems.check_unused(path, &[offset], "an output without `scale-factor`");
            if self.bits.is_some() || self.kind.is_some_and(|kind| kind.width() == 8) {
                let message = "an output with a `scale-factor` takes whole registers: use `scale`";
                problems.add(format!("{path}/scale-factor"), message);
            }
        }
    }
}
