//! Tells from reads of an output that its unit has restarted, which the link's retries can hide.

use std::time::Duration;

/// A register that clears sooner than this may be a command, which the device has carried out.
const REGISTER_SETTLES: Duration = Duration::from_secs(2);

/// One answer to the probe.
pub struct Reading {
    pub at: Duration,
    /// Whether it took so long that the unit may have been away.
    pub was_late: bool,
}

/// How an output's value, which is not zero, has read back.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Readback {
    /// It is the safe value, or one that the host may have withheld.
    #[default]
    Unwatched,
    Unread,
    /// As written, from the first of these times to the second.
    Stood(Duration, Duration),
    Changed,
    /// It goes to zero by itself, or always reads so.
    Cleared,
}

impl Readback {
    /// A new value is asked for in run.
    pub fn watch(&mut self) {
        if *self != Self::Cleared {
            *self = Self::Unread;
        }
    }

    pub fn saw_same(&mut self, reading: &Reading) {
        let since = if let Self::Stood(since, _) = *self { since } else { reading.at };
        *self = Self::Stood(since, reading.at);
    }

    /// Returns whether the unit has lost the value.
    pub fn saw_zero(&mut self, reading: &Reading, is_coil: bool) -> bool {
        match std::mem::replace(self, Self::Cleared) {
            Self::Stood(since, until) => {
                is_coil || reading.was_late || until.saturating_sub(since) >= REGISTER_SETTLES
            }
            Self::Unread => reading.was_late,
            _ => false,
        }
    }
}
