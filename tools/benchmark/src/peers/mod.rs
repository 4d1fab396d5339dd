//! The alternatives to dinrail, each running the same provider.

pub mod bare;
pub mod extism;
pub mod native;
pub mod pipes;

use anyhow::Result;

use crate::device::Device;

/// The device of the contenders that call plain functions.
static DEVICE: Device = Device::new();

pub trait Contender {
    /// One read and one write, with the inputs copied to the outputs in between.
    fn cycle(&mut self) -> Result<()>;

    /// Whether the last cycle's inputs reached the device's outputs.
    fn did_its_work(&mut self) -> bool {
        DEVICE.echoes()
    }
}
