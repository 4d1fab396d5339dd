//! What an I2C bus, real or simulated, must be able to do.

use std::path::Path;
use std::sync::Arc;

use super::Operation;
use crate::grant::{Rehearsal, Result};

/// Reaches I2C buses.
pub trait Backend: Send + Sync {
    /// Prepares to talk to one address. Nothing is sent, so the chip need not be there.
    fn open(&self, bus: &Path, address: u16) -> Result<Box<dyn Device>>;
}

/// One address on a bus.
pub trait Device: Send {
    /// One transfer, with a repeated start before each operation. Returns the bytes of all reads.
    /// A chip that does not answer is `Unavailable`.
    fn transfer(&mut self, operations: &[Operation]) -> Result<Vec<u8>>;
}

impl Backend for Arc<Rehearsal> {
    fn open(&self, _: &Path, _: u16) -> Result<Box<dyn Device>> {
        Ok(Box::new(self.clone()))
    }
}

impl Device for Arc<Rehearsal> {
    fn transfer(&mut self, operations: &[Operation]) -> Result<Vec<u8>> {
        let count = |operation: &Operation| match operation {
            Operation::Read(count) => Some(*count as usize),
            Operation::Write(_) => None,
        };
        let read = operations.iter().filter_map(count).reduce(|sum, count| sum + count);
        read.map_or(Ok(Vec::new()), |count| self.answer(vec![0; count]))
    }
}
