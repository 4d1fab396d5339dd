//! What an SPI device, real or simulated, must be able to do.

use std::path::Path;
use std::sync::Arc;

use super::Operation;
use crate::grant::{Rehearsal, Result};

/// Reaches SPI devices.
pub trait Backend: Send + Sync {
    /// Opens one chip select. Nothing is sent.
    fn open(&self, path: &Path) -> Result<Box<dyn Device>>;
}

/// How a frame is clocked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock {
    /// Polarity and phase, 0 to 3. `None` keeps the device's last.
    pub mode: Option<u8>,
    /// The most; a controller may go slower.
    pub hertz: u32,
}

/// One chip select.
pub trait Device: Send {
    /// One frame. A read clocks out zeros. Returns the bytes of all reads and transfers.
    fn transfer(&mut self, clock: Clock, operations: &[Operation]) -> Result<Vec<u8>>;
}

/// How many bytes `operation` clocks out, and how many of the answer it keeps.
pub(super) fn lengths(operation: &Operation) -> (usize, usize) {
    match operation {
        Operation::Read(count) => (*count as usize, *count as usize),
        Operation::Write(bytes) => (bytes.len(), 0),
        Operation::Transfer(bytes) => (bytes.len(), bytes.len()),
        Operation::DelayUs(_) => (0, 0),
    }
}

/// The length of the answer to `operations`.
pub(super) fn answer_length(operations: &[Operation]) -> usize {
    operations.iter().map(|operation| lengths(operation).1).sum()
}

impl Backend for Arc<Rehearsal> {
    fn open(&self, _: &Path) -> Result<Box<dyn Device>> {
        Ok(Box::new(self.clone()))
    }
}

impl Device for Arc<Rehearsal> {
    fn transfer(&mut self, _: Clock, operations: &[Operation]) -> Result<Vec<u8>> {
        match answer_length(operations) {
            0 => Ok(Vec::new()),
            length => self.answer(vec![0; length]),
        }
    }
}
