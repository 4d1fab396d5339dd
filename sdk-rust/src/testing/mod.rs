//! Tests a provider natively, against scripted devices and a clock that moves only when told.
//!
//! A [`Bench`] holds the devices by grant name, and starts the provider in a [`Rig`]. Opening a
//! grant that the bench lacks is denied. The scope of a grant and the limits on time and memory
//! are the host's business, and are not modelled.
//!
//! ```
//! use dinrail_sdk::{Error, i2c, testing::Bench};
//!
//! let bench = Bench::new();
//! let bus = bench.i2c("bus");
//! bus.attach(0x48, |_register, reply| Ok(reply.copy_from_slice(&[0x19, 0x80])));
//!
//! let sensor = i2c::Device::open("bus", 0x48)?;
//! let mut reading = [0; 2];
//! sensor.write_read(&[0], &mut reading)?;
//! assert_eq!(reading, [0x19, 0x80]);
//!
//! bus.fail(Error::Timeout);
//! assert_eq!(sensor.read(&mut reading), Err(Error::Timeout));
//! # Ok::<(), Error>(())
//! ```

mod bench;
mod can;
mod gpio;
mod http;
mod i2c;
mod modbus;
mod rig;
mod socket;
mod spi;
mod sysfs;

pub use bench::{Bench, Scripted};
pub use can::CanBus;
pub use gpio::GpioChip;
pub use http::HttpServer;
pub use i2c::I2cBus;
pub use modbus::ModbusUnit;
pub use rig::Rig;
pub use socket::SocketPeer;
pub use spi::SpiChip;
pub use sysfs::Files;

use crate::{Provider, Request, Result, Value, config};

/// The default configuration, as the host gets it.
pub fn default_config<P: Provider>() -> Value {
    config::defaults::<P>()
}

/// The schema of the configuration, as the host gets it.
pub fn config_schema<P: Provider>() -> Value {
    config::schema::<P::Config>()
}

/// What is wrong with a configuration: a JSON Pointer and a message for each problem.
pub fn problems<P: Provider>(config: Value) -> Vec<(String, String)> {
    let problems = config::check::<P>(&config.to_string()).err().unwrap_or_default();
    problems.into_list().into_iter().map(|problem| (problem.path, problem.message)).collect()
}

/// The grants that the provider asks for, or the problems with the configuration.
pub fn requests<P: Provider>(config: Value) -> Result<Vec<Request>> {
    let config = config::check::<P>(&config.to_string()).map_err(config::Problems::into_error)?;
    Ok(P::requests(&config))
}

/// Stands in for the generated imports, name for name.
pub(crate) mod host {
    pub use super::bench::{clock, report};
    pub use super::{
        can::host as can, gpio::host as gpio, http::host as http, i2c::host as i2c,
        modbus::host as modbus, socket::host as socket, spi::host as spi, sysfs::host as sysfs,
    };
}
