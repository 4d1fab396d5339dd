//! A board behind one of Sfera Labs' kernel modules, where every terminal is a file.
//!
//! A provider lists its terminals in a [`Plan`]. The grant and the running [`Board`] both come from
//! that list, so they cannot disagree.

mod actuator;
mod board;
mod plan;
mod sensor;
mod setup;

pub use board::Board;
use dinrail_sdk::Error;
pub use plan::{Actuator, Doubt, Grant, Plan, Reading, Scale, Sensor, Setup};
pub use setup::Settings;

/// The name of the `sysfs` grant.
pub const GRANT: &str = "files";

/// Why a terminal cannot be trusted.
#[derive(Clone, Debug)]
pub enum Trouble {
    /// A file could not be read.
    Silent(Error),
    /// The board answered, and the answer is bad.
    Reported(String),
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        Self::Silent(error)
    }
}

impl std::fmt::Display for Trouble {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Silent(error) => error.fmt(f),
            Self::Reported(reason) => f.write_str(reason),
        }
    }
}
