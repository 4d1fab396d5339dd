//! Simulated SPI devices.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use dinrail_host::grant::Result;
use dinrail_host::grant::spi::{self, Clock, Operation};
use parking_lot::Mutex;

use crate::bench::remember;
use crate::health::Use;
use crate::{Bench, Health};

/// A chip select whose data out is wired to its data in. Clones share it.
#[derive(Clone, Default)]
pub struct Device {
    state: Arc<Mutex<State>>,
    health: Health,
}

/// What went out while the chip was selected.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// With zeros for reads.
    pub bytes: Vec<u8>,
    /// Polarity and phase.
    pub mode: u8,
    /// The clock.
    pub hertz: u32,
}

#[derive(Default)]
struct State {
    mode: u8,
    history: VecDeque<Frame>,
}

impl Device {
    /// The frames since the last call, oldest first.
    pub fn take_frames(&self) -> Vec<Frame> {
        self.state.lock().history.drain(..).collect()
    }

    /// Makes it fail.
    pub fn health(&self) -> &Health {
        &self.health
    }
}

impl spi::Backend for Bench {
    fn open(&self, path: &Path) -> Result<Box<dyn spi::Device>> {
        let device = self.spi(path);
        device.health.present()?;
        Ok(Box::new(device))
    }
}

impl spi::Device for Device {
    fn transfer(&mut self, clock: Clock, operations: &[Operation]) -> Result<Vec<u8>> {
        let (mut bytes, mut answer) = (Vec::new(), Vec::new());
        for operation in operations {
            let start = bytes.len();
            match operation {
                Operation::Read(count) => bytes.resize(start + *count as usize, 0),
                Operation::Write(data) | Operation::Transfer(data) => bytes.extend(data),
                Operation::DelayUs(us) => std::thread::sleep(Duration::from_micros((*us).into())),
            }
            if !matches!(operation, Operation::Write(_)) {
                answer.extend(&bytes[start..]);
            }
        }
        self.health.enter(if answer.is_empty() { Use::Write } else { Use::Read })?;
        let mut state = self.state.lock();
        let mode = clock.mode.unwrap_or(state.mode);
        state.mode = mode;
        remember(&mut state.history, Frame { bytes, mode, hertz: clock.hertz });
        Ok(answer)
    }
}
