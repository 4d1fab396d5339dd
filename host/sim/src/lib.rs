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

mod bench;
pub mod gpio;
mod health;
pub mod i2c;
mod modbus;
pub mod spi;
pub mod sysfs;

pub use bench::{Bench, HISTORY};
pub use health::{Health, Wedge};
pub use modbus::{ModbusDevice, ModbusRequest};
