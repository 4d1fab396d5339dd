//! Write I/O providers for dinrail: implement [`Provider`], and name the type in [`export!`].
//!
//! A provider is plain blocking code on a thread of its own. It reaches a device by the name of a
//! grant, and the operator's site file decides what that name stands for.
//!
//! ```
//! use dinrail_sdk::{AnalogInput, Inputs, Layout, Provider, Request, Result, json, sysfs};
//!
//! #[derive(Default, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
//! struct Config {
//!     /// Added to every reading, in kelvin.
//!     correction: f64,
//! }
//!
//! struct Thermometer {
//!     file: sysfs::Attribute,
//!     temperature: AnalogInput,
//!     correction: f64,
//! }
//!
//! impl Provider for Thermometer {
//!     const ID: &str = "thermometer";
//!     type Config = Config;
//!
//!     fn requests(_: &Config) -> Vec<Request> {
//!         vec![Request::new("zone", "Reads the sensor", json!({ "sysfs": null, "read": ["temp"] }))]
//!     }
//!
//!     fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
//!         Ok(Self {
//!             file: sysfs::Attribute::open("zone", "temp")?,
//!             temperature: layout.analog_input("temperature").unit("°C").add(),
//!             correction: config.correction,
//!         })
//!     }
//!
//!     fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
//!         let millidegrees: f64 = self.file.parse()?;
//!         inputs.set(self.temperature, millidegrees / 1000.0 + self.correction);
//!         Ok(())
//!     }
//! }
//!
//! dinrail_sdk::export!(Thermometer);
//!
//! // In a test, a scripted file stands in for the sensor.
//! let bench = dinrail_sdk::testing::Bench::new();
//! bench.sysfs("zone").set("temp", "21500\n");
//! let mut rig = bench.start::<Thermometer>(json!({ "correction": -0.5 }))?;
//! rig.scan()?;
//! assert_eq!(rig.analog("temperature"), Ok(21.0));
//! # Ok::<(), dinrail_sdk::Error>(())
//! ```
//!
//! The [`log`] macros write to the host's log, and so does a panic. Driver crates written for
//! embedded-hal 1.0 or embedded-io run on [`i2c::Bus`], [`spi::Device`], [`gpio::InputPin`],
//! [`gpio::OutputPin`], [`clock::Delay`] and [`socket::Connection`].

mod bindings;
pub mod clock;
mod command;
pub mod config;
mod devices;
mod error;
mod export;
mod image;
mod instance;
mod layout;
mod provider;
mod report;
#[cfg(not(target_arch = "wasm32"))]
pub mod testing;

pub use command::Commands;
pub use config::Problems;
pub use devices::{can, gpio, http, i2c, modbus, socket, spi, sysfs};
pub use error::{Error, Result};
pub use image::{Inputs, Outputs};
pub use layout::{
    AnalogInput, AnalogOutput, Channel, DigitalInput, DigitalOutput, Input, Layout, NewChannel,
    Output,
};
pub use provider::{Provider, Request};
pub use report::event;
pub use serde_json::{Value, json};
pub use {embedded_hal, embedded_io, log, serde_json};

// The devices: the host's in a component, and scripted ones of the same shape anywhere else.
#[cfg(target_arch = "wasm32")]
use bindings::dinrail::io as host;
#[cfg(not(target_arch = "wasm32"))]
use testing::host;

/// What [`export!`] expands to. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::export::{Component, Package, Slot};

    pub mod bindings {
        pub use crate::bindings::*;
    }
}
