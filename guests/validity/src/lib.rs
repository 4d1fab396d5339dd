//! Tells a reading from a device's code for having none: the `valid` and `no-value` keys of an input.
//!
//! With neither key, a raw number that is its type's all-ones, lowest or highest is taken for such
//! a code if its value lies more than half a raw step outside the input's `min` and `max`.

mod code;
#[cfg(test)]
mod tests;

use std::fmt;

pub use code::{Code, Raw};
use dinrail_sdk::Problems;

/// An input's keys, as its configuration has them.
#[derive(Clone, Debug, Default)]
pub struct Validity {
    /// The lowest and highest value that count, after scaling.
    pub valid: Option<[f64; 2]>,
    /// The raw numbers that stand for no reading. An empty list only turns the default rule off.
    pub no_value: Option<Vec<Code>>,
    /// The low end of the input's range.
    pub min: Option<f64>,
    /// The high end of the input's range.
    pub max: Option<f64>,
}

/// Why a number is no reading. The text leaves out whatever changes from scan to scan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoReading {
    /// An infinity or a NaN.
    NotFinite,
    /// One of `no-value`.
    Listed(Code),
    /// Below this end of `valid`.
    Below(f64),
    /// Above this end of `valid`.
    Above(f64),
    /// This raw number falls under the default rule.
    Extreme(Code),
}

impl Validity {
    /// Passes `value`, which `raw` was scaled to, if it is a reading. One raw count is worth `step`.
    pub fn check(&self, raw: &Raw, value: f64, step: f64) -> Result<f64, NoReading> {
        if let Some(code) = self.no_value.iter().flatten().find(|code| raw.is(**code)) {
            return Err(NoReading::Listed(*code));
        }
        let outside = || {
            // A manual rounds its scale, so full scale may land just beyond the range.
            let slack = step.abs() / 2.0;
            self.min.is_some_and(|min| exceeds(min - slack, value))
                || self.max.is_some_and(|max| exceeds(value, max + slack))
        };
        match self.valid {
            _ if !value.is_finite() => Err(NoReading::NotFinite),
            Some([low, _]) if exceeds(low, value) => Err(NoReading::Below(low)),
            Some([_, high]) if exceeds(value, high) => Err(NoReading::Above(high)),
            None if raw.is_extreme && self.no_value.is_none() && outside() => {
                Err(NoReading::Extreme(raw.code()))
            }
            _ => Ok(value),
        }
    }

    /// Checks the keys of the table at `path`. `width` is the raw number's in bits, if it is an integer.
    pub fn validate(&self, path: &str, width: Option<u32>, problems: &mut Problems) {
        if self.valid.is_some_and(|[low, high]| low > high) {
            problems.add(format!("{path}/valid"), "`valid` is [lowest, highest]: swap them");
        }
        let Some(width) = width.filter(|width| (1..=64).contains(width)) else { return };
        let possible = -(1 << (width - 1))..1 << width;
        for (index, code) in self.no_value.iter().flatten().enumerate() {
            if !matches!(code, Code::Whole(whole) if possible.contains(whole)) {
                problems.add(
                    format!("{path}/no-value/{index}"),
                    format!("{width} bits never hold {code}: give the raw number, before scaling"),
                );
            }
        }
    }
}

/// Scaling leaves errors in the last digits, which must not put a full-scale reading out of range.
fn exceeds(one: f64, other: f64) -> bool {
    one - other > 1e-12 * one.abs().max(other.abs()).max(1.0)
}

impl fmt::Display for NoReading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotFinite => f.write_str("the device holds no finite number"),
            Self::Listed(code) => write!(f, "the device has no value: it gives {code}"),
            Self::Below(low) => write!(f, "the value is below {low}, the lowest that is `valid`"),
            Self::Above(high) => {
                write!(f, "the value is above {high}, the highest that is `valid`")
            }
            Self::Extreme(code) => write!(
                f,
                "the device gives {code}, a usual code for no value, outside `min` and `max`; if \
                 that is a reading, set `no-value = []`"
            ),
        }
    }
}
