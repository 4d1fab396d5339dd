//! One module for each kind of grant. No call outlives the deadline of the provider call that made it.

pub mod can;
pub mod gpio;
pub mod http;
pub mod i2c;
pub mod modbus;
pub mod socket;
pub mod spi;
pub mod sysfs;

use crate::{Error, Result};

/// Deals the bytes that a transaction read out to the buffers that asked for them.
fn scatter<'a>(mut bytes: &[u8], buffers: impl Iterator<Item = &'a mut [u8]>) -> Result<()> {
    for buffer in buffers {
        let part = bytes
            .split_off(..buffer.len())
            .ok_or_else(|| Error::device("the reply is too short"))?;
        buffer.copy_from_slice(part);
    }
    Ok(())
}

/// A length for the host, which refuses the excessive ones.
fn length(buffer: &[u8]) -> u32 {
    buffer.len().try_into().unwrap_or(u32::MAX)
}
