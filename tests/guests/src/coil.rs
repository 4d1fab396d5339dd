//! The versions of the plugin `coil`, for swapping. It has a Modbus grant `link`, a digital input
//! `start` on `d0`, an output `pump` on `c0`, and an analog input that shows its version.
//!
//! Like many real drivers, it clears its output as it starts and as it ends.

use crate::modbus::{BitTable, Failure, Unit};
use crate::{AnalogChannel, ConfigError, Description, Error, Inputs, Layout, Result, honest};

/// `shutdown` sets this coil, as a driver would put its chip to sleep.
const SLEEP: u16 = 9;

/// Exports this version of `coil`, perhaps with a `read_inputs` of its own.
#[macro_export]
macro_rules! coil {
    ($version:literal, read_inputs: $read_inputs:expr) => {
        $crate::guest! {
            metadata: || $crate::coil::metadata($version),
            validate: $crate::coil::validate,
            requests: Vec::new,
            initialize: $crate::coil::initialize,
            read_inputs: $read_inputs,
            write_outputs: |values| $crate::coil::set(0, values.digital[0]),
            safe_state: |values| $crate::coil::set(0, values.digital[0]),
            shutdown: $crate::coil::shutdown,
        }
    };
    ($version:literal) => {
        $crate::coil!($version, read_inputs: || $crate::coil::read_inputs($version));
    };
}

pub fn metadata(version: u8) -> Description {
    Description { id: "coil".into(), version: format!("{version}.0.0"), ..honest::metadata() }
}

pub fn validate(config: &str) -> Result<(), Vec<ConfigError>> {
    let refusal = ConfigError { path: String::new(), message: "it takes no config".into() };
    if config == "{}" { Ok(()) } else { Err(vec![refusal]) }
}

pub fn initialize() -> Result<Layout> {
    set(0, false)?;
    let (name, label, unit) = ("version".into(), "Version".into(), String::new());
    Ok(Layout {
        digital_inputs: vec![honest::channel("start")],
        digital_outputs: vec![honest::channel("pump")],
        analog_inputs: vec![AnalogChannel { name, label, unit, min: None, max: None }],
        analog_outputs: Vec::new(),
    })
}

pub fn read_inputs(version: u8) -> Result<Inputs> {
    let digital = Unit::open("link")?.read_bits(BitTable::DiscreteInputs, 0, 1).map_err(error)?;
    Ok(Inputs { digital, analog: vec![version.into()], faults: Vec::new() })
}

pub fn set(coil: u16, on: bool) -> Result {
    Unit::open("link")?.write_coil(coil, on).map_err(error)
}

pub fn shutdown() {
    let _ = set(0, false);
    let _ = set(SLEEP, true);
}

fn error(failure: Failure) -> Error {
    match failure {
        Failure::Link(error) => error,
        Failure::Exception(code) => Error::Device(format!("exception {code}")),
    }
}
