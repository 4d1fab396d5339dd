//! I2C: a [`Device`] at one address, or a [`Bus`] for embedded-hal drivers.

use embedded_hal::i2c as hal;
pub use embedded_hal::i2c::Operation;

use super::{length, scatter};
use crate::bindings::dinrail::io::i2c::Operation as Step;
use crate::{Error, Result, host};

/// One address on a granted bus.
#[derive(Debug)]
pub struct Device(host::i2c::Device);

impl Device {
    /// Opens an address of an `i2c` grant. Nothing is sent yet.
    pub fn open(grant: &str, address: u16) -> Result<Self> {
        host::i2c::Device::open(grant, address).map(Self)
    }

    /// Fills `buffer`.
    pub fn read(&self, buffer: &mut [u8]) -> Result<()> {
        self.transaction(&mut [Operation::Read(buffer)])
    }

    /// Sends `bytes`.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        self.transaction(&mut [Operation::Write(bytes)])
    }

    /// Sends `bytes`, then fills `buffer` after a repeated start.
    pub fn write_read(&self, bytes: &[u8], buffer: &mut [u8]) -> Result<()> {
        self.transaction(&mut [Operation::Write(bytes), Operation::Read(buffer)])
    }

    /// One transfer. As embedded-hal requires, a repeated start comes only where the direction changes.
    pub fn transaction(&self, operations: &mut [Operation<'_>]) -> Result<()> {
        let mut steps = Vec::new();
        for operation in operations.iter() {
            match (operation, steps.last_mut()) {
                (Operation::Read(buffer), Some(Step::Read(count))) => {
                    *count = count.saturating_add(length(buffer))
                }
                (Operation::Read(buffer), _) => steps.push(Step::Read(length(buffer))),
                (Operation::Write(bytes), Some(Step::Write(earlier))) => {
                    earlier.extend_from_slice(bytes)
                }
                (Operation::Write(bytes), _) => steps.push(Step::Write(bytes.to_vec())),
            }
        }
        let buffers = operations.iter_mut().filter_map(|operation| match operation {
            Operation::Read(buffer) => Some(&mut **buffer),
            Operation::Write(_) => None,
        });
        scatter(&self.0.transaction(&steps)?, buffers)
    }
}

/// A granted bus, for embedded-hal drivers. Several of them may share one grant.
#[derive(Debug)]
pub struct Bus {
    grant: String,
    devices: Vec<(u8, Device)>,
}

impl Bus {
    /// Opens the addresses that the driver will use, so that a missing grant shows in `initialize`.
    /// Any other address is opened at its first use.
    pub fn open(grant: &str, addresses: &[u8]) -> Result<Self> {
        let mut bus = Self { grant: grant.into(), devices: Vec::new() };
        for &address in addresses {
            bus.device(address)?;
        }
        Ok(bus)
    }

    fn device(&mut self, address: u8) -> Result<&Device> {
        let index = self
            .devices
            .iter()
            .position(|(open, _)| *open == address)
            .unwrap_or(self.devices.len());
        if index == self.devices.len() {
            self.devices.push((address, Device::open(&self.grant, address.into())?));
        }
        Ok(&self.devices[index].1)
    }
}

impl hal::Error for Error {
    fn kind(&self) -> hal::ErrorKind {
        match self {
            // Drivers poll a busy chip until it acknowledges.
            Self::Unavailable(_) => {
                hal::ErrorKind::NoAcknowledge(hal::NoAcknowledgeSource::Unknown)
            }
            _ => hal::ErrorKind::Other,
        }
    }
}

impl hal::ErrorType for Bus {
    type Error = Error;
}

impl hal::I2c for Bus {
    fn transaction(&mut self, address: u8, operations: &mut [Operation<'_>]) -> Result<()> {
        self.device(address)?.transaction(operations)
    }
}
