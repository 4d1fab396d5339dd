//! The numbers that reach C programs as they are. They are part of the ABI: add, and never change.

use serde::{Deserialize, Serialize};

/// How a call ended. After anything but OK, `dinrail_last_error` says why. A later version may add codes.
#[repr(i32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    /// It did what was asked.
    Ok = 0,
    /// An argument is wrong, or the call is out of order.
    Invalid = 1,
    /// The site file is wrong.
    BadSite = 2,
    /// The site has no channel of that name and kind.
    NotFound = 3,
    /// The output has another writer.
    Taken = 4,
    /// The host, or the program's own scan, took too long. The next call may succeed.
    Late = 5,
    /// The host has ended. Close the site.
    Ended = 6,
    /// Another thread is in a call on this site.
    Busy = 7,
    /// Anything else.
    Failed = 8,
}

/// What a channel carries, and in which direction.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    /// 0 or 1, from a device.
    DigitalInput = 1,
    /// A number from a device.
    AnalogInput = 2,
    /// 0 or 1, to a device.
    DigitalOutput = 3,
    /// A number to a device.
    AnalogOutput = 4,
}

/// How far a value can be trusted.
#[repr(u32)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Quality {
    /// It was never read, or is no longer being read.
    #[default]
    Stale = 0,
    /// It is being read from its device, or written to it.
    Good = 1,
    /// Its provider has faulted, or says that this channel has.
    Fault = 2,
    /// An operator has overridden it.
    Forced = 3,
    /// It stands in for a device's value.
    Simulated = 4,
}

impl Kind {
    /// The kind with this number.
    pub fn from_code(code: u32) -> Option<Self> {
        [Self::DigitalInput, Self::AnalogInput, Self::DigitalOutput, Self::AnalogOutput]
            .into_iter()
            .find(|kind| *kind as u32 == code)
    }

    /// Whether it is written rather than read.
    pub fn is_output(self) -> bool {
        matches!(self, Self::DigitalOutput | Self::AnalogOutput)
    }
}

impl Quality {
    pub(crate) fn from_code(code: u8) -> Self {
        [Self::Good, Self::Fault, Self::Forced, Self::Simulated]
            .into_iter()
            .find(|quality| *quality as u8 == code)
            .unwrap_or_default()
    }
}
