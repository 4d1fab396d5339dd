//! A scripted I2C bus, with a closure for each chip.

use std::collections::HashMap;

use super::{Bench, Scripted};
use crate::Result;

type Chip = Box<dyn FnMut(&[u8], &mut [u8]) -> Result<()>>;

/// An I2C bus. An address with no chip is unavailable.
#[derive(Default)]
pub struct I2cBus {
    chips: HashMap<u16, Chip>,
    writes: Vec<(u16, Vec<u8>)>,
}

impl Bench {
    /// The bus behind an `i2c` grant.
    pub fn i2c(&self, grant: &str) -> Scripted<I2cBus> {
        self.grant(grant)
    }
}

impl Scripted<I2cBus> {
    /// Puts a chip at an address. It gets the bytes of each write, and the buffer of the read that
    /// follows in the same transfer. Either may be empty.
    pub fn attach(&self, address: u16, chip: impl FnMut(&[u8], &mut [u8]) -> Result<()> + 'static) {
        self.state().chips.insert(address, Box::new(chip));
    }

    /// The writes since the last call, with their addresses.
    pub fn take_writes(&self) -> Vec<(u16, Vec<u8>)> {
        std::mem::take(&mut self.state().writes)
    }
}

pub mod host {
    use super::{I2cBus, Scripted};
    use crate::bindings::dinrail::io::i2c::Operation;
    use crate::{Error, Result};

    #[derive(Debug)]
    pub struct Device(Scripted<I2cBus>, u16);

    impl Device {
        pub fn open(grant: &str, address: u16) -> Result<Self> {
            Ok(Self(Scripted::behind(grant)?, address))
        }

        pub fn transaction(&self, mut operations: &[Operation]) -> Result<Vec<u8>> {
            let I2cBus { chips, writes } = &mut *self.0.access()?;
            let chip = chips
                .get_mut(&self.1)
                .ok_or_else(|| Error::Unavailable(format!("no chip at {:#x}", self.1)))?;
            let mut reply = Vec::new();
            loop {
                let (bytes, count, rest) = match operations {
                    [Operation::Write(bytes), Operation::Read(count), rest @ ..] => {
                        (Some(bytes), *count, rest)
                    }
                    [Operation::Write(bytes), rest @ ..] => (Some(bytes), 0, rest),
                    [Operation::Read(count), rest @ ..] => (None, *count, rest),
                    [] => return Ok(reply),
                };
                writes.extend(bytes.map(|bytes| (self.1, bytes.clone())));
                let mut buffer = vec![0; count as usize];
                chip(bytes.map_or(&[], Vec::as_slice), &mut buffer)?;
                reply.append(&mut buffer);
                operations = rest;
            }
        }
    }
}
