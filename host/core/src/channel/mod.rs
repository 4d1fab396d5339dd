//! Channels: the inputs and outputs that providers have, and their values.

mod cell;
mod feed;
mod handle;
mod layout;
mod operated;
mod request;

use std::fmt;
use std::time::Duration;

pub(crate) use cell::{Cell, Home, NO_VALUE};
pub use feed::Feed;
pub use handle::{Input, Output, Signal};
pub use layout::{Description, Layout};
pub use operated::{Channel, Force, Writer};
pub(crate) use request::Interruption;
pub use request::{Generation, Request, Requested};
use serde::{Deserialize, Serialize};

/// What a channel carries, and in which direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// On or off, from a device.
    DigitalInput,
    /// A number from a device.
    AnalogInput,
    /// On or off, to a device.
    DigitalOutput,
    /// A number to a device.
    AnalogOutput,
}

impl Kind {
    /// Whether it is written rather than read.
    pub fn is_output(self) -> bool {
        matches!(self, Self::DigitalOutput | Self::AnalogOutput)
    }

    /// Whether it is on or off rather than a number.
    pub fn is_digital(self) -> bool {
        matches!(self, Self::DigitalInput | Self::DigitalOutput)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DigitalInput => "digital input",
            Self::AnalogInput => "analog input",
            Self::DigitalOutput => "digital output",
            Self::AnalogOutput => "analog output",
        })
    }
}

/// The value of a channel of either type.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Value {
    /// On or off.
    Digital(bool),
    /// A finite number, in the channel's unit.
    Analog(f64),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Digital(on) => f.write_str(if *on { "on" } else { "off" }),
            Self::Analog(number) => number.fmt(f),
        }
    }
}

/// How far a value can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Quality {
    /// It is being read from its device, or written to it.
    Good,
    /// It was never read, or is no longer being read.
    Stale,
    /// Its provider has faulted, or says that this channel has.
    Fault,
    /// An operator has overridden it.
    Forced,
    /// It stands in for a device's value.
    Simulated,
}

impl Quality {
    /// Whether logic should act on it: it is neither stale nor at fault.
    pub fn is_usable(self) -> bool {
        !matches!(self, Self::Stale | Self::Fault)
    }
}

impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A channel's value, with what is known about it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample<T> {
    /// The last value, whatever its quality; `None` if there never was one.
    pub value: Option<T>,
    /// How far it can be trusted.
    pub quality: Quality,
    /// The time since its device last gave or took it.
    pub age: Option<Duration>,
}

impl<T> Sample<T> {
    /// The value, only if it is `good`.
    pub fn good(self) -> Option<T> {
        self.value.filter(|_| self.quality == Quality::Good)
    }

    /// The value, unless it is `stale` or `fault`. This is what links act on.
    pub fn usable(self) -> Option<T> {
        self.value.filter(|_| self.quality.is_usable())
    }

    pub(crate) fn map<U>(self, convert: impl FnOnce(T) -> U) -> Sample<U> {
        Sample { value: self.value.map(convert), quality: self.quality, age: self.age }
    }
}

/// A channel and its present value.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// `<provider>.<name>`.
    pub name: String,
    /// What its provider says about it.
    pub description: Description,
    /// Its value as of the last scan.
    pub sample: Sample<Value>,
    /// Its force, if it has one.
    pub force: Option<Force>,
    /// For an output: who writes it, unless that is left to clients.
    pub writer: Option<String>,
    /// For an output whose safe value contradicts its grant's: how.
    pub not_safe: Option<String>,
}
