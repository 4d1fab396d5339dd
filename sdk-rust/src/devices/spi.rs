//! SPI. A [`Device`] is used through embedded-hal's [`SpiDevice`].

use embedded_hal::spi as hal;
pub use embedded_hal::spi::{MODE_0, MODE_1, MODE_2, MODE_3, Mode, Operation, SpiDevice};

use super::{length, scatter};
use crate::bindings::dinrail::io::spi::Operation as Step;
use crate::{Error, Result, host};

/// One chip select on a granted bus. It stays asserted throughout a transaction.
#[derive(Debug)]
pub struct Device(host::spi::Device);

impl Device {
    /// Opens the device of an `spi` grant.
    pub fn open(grant: &str, mode: Mode, hertz: u32) -> Result<Self> {
        let polarity = u8::from(mode.polarity == hal::Polarity::IdleHigh);
        let phase = u8::from(mode.phase == hal::Phase::CaptureOnSecondTransition);
        host::spi::Device::open(grant, polarity << 1 | phase, hertz).map(Self)
    }
}

impl hal::Error for Error {
    fn kind(&self) -> hal::ErrorKind {
        hal::ErrorKind::Other
    }
}

impl hal::ErrorType for Device {
    type Error = Error;
}

impl SpiDevice for Device {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<()> {
        let mut steps = Vec::new();
        for operation in operations.iter() {
            lower(operation, &mut steps);
        }
        let buffers = operations.iter_mut().filter_map(|operation| match operation {
            Operation::Read(buffer)
            | Operation::Transfer(buffer, _)
            | Operation::TransferInPlace(buffer) => Some(&mut **buffer),
            Operation::Write(_) | Operation::DelayNs(_) => None,
        });
        scatter(&self.0.transaction(&steps)?, buffers)
    }
}

/// Adds the steps for an operation, which read exactly as many bytes as its buffer holds.
fn lower(operation: &Operation<'_, u8>, steps: &mut Vec<Step>) {
    match operation {
        Operation::Read(buffer) => steps.push(Step::Read(length(buffer))),
        Operation::Write(bytes) => steps.push(Step::Write(bytes.to_vec())),
        Operation::TransferInPlace(bytes) => steps.push(Step::Transfer(bytes.to_vec())),
        Operation::Transfer(buffer, bytes) => {
            let mut exchanged = bytes.to_vec();
            exchanged.resize(buffer.len(), 0);
            steps.push(Step::Transfer(exchanged));
            if bytes.len() > buffer.len() {
                steps.push(Step::Write(bytes[buffer.len()..].to_vec()));
            }
        }
        Operation::DelayNs(nanoseconds) => {
            let mut left = nanoseconds.div_ceil(1000);
            while left > 0 {
                let step = u16::try_from(left).unwrap_or(u16::MAX);
                steps.push(Step::DelayUs(step));
                left -= u32::from(step);
            }
        }
    }
}
