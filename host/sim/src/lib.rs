//! Simulated devices for dinrail: for the demo, for trying a site without its hardware, and for tests.
//!
//! ```
//! use dinrail_sim::Bench;
//!
//! let bench = Bench::default();
//! let hardware = bench.hardware(); // give this to the host
//! let header = bench.gpio("pinctrl-rp1");
//! header.set_input(4, true);
//! assert!(header.level(4));
//! ```
//!
//! A [`Simulation`] fills a bench with the devices that a site's grants name.

mod bench;
pub mod can;
pub mod gpio;
mod health;
mod hook;
pub mod http;
pub mod i2c;
pub mod modbus;
pub mod models;
mod point;
mod simulation;
pub mod socket;
pub mod spi;
pub mod sysfs;

pub use bench::{Bench, HISTORY};
pub use health::{Health, Wedge};
#[cfg(feature = "modbus-device")]
pub use modbus::ModbusDevice;
pub use modbus::ModbusRequest;
pub use point::{Direction, Kind, Point, Value};
pub use simulation::{SetError, Simulation};
