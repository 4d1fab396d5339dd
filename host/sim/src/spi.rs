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
use crate::hook::Hook;
use crate::{Bench, Health};

/// A chip select whose data out is wired to its data in. Clones share it.
#[derive(Clone, Default)]
pub struct Device {
    state: Arc<Mutex<State>>,
    health: Health,
    on_transfer: Hook<OnTransfer>,
}

type OnTransfer = dyn FnMut(&Frame) -> Result<Vec<u8>> + Send;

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
    newest: Vec<u8>,
    /// What comes back in each frame. Empty, the frame itself does.
    reply: Vec<u8>,
}

impl Device {
    /// The frames since the last call, oldest first.
    pub fn take_frames(&self) -> Vec<Frame> {
        self.state.lock().history.drain(..).collect()
    }

    /// Has `answer` give the bytes that are clocked in during each frame. Zeros follow them.
    pub fn on_transfer(&self, answer: impl FnMut(&Frame) -> Result<Vec<u8>> + Send + 'static) {
        self.on_transfer.set(Box::new(answer));
    }

    pub(crate) fn newest(&self) -> Vec<u8> {
        self.state.lock().newest.clone()
    }

    pub(crate) fn reply(&self) -> Vec<u8> {
        self.state.lock().reply.clone()
    }

    pub(crate) fn set_reply(&self, reply: Vec<u8>) {
        self.state.lock().reply = reply;
    }

    fn record(&self, clock: Clock, bytes: Vec<u8>) -> Frame {
        let mut state = self.state.lock();
        state.mode = clock.mode.unwrap_or(state.mode);
        state.newest.clone_from(&bytes);
        let frame = Frame { bytes, mode: state.mode, hertz: clock.hertz };
        remember(&mut state.history, frame.clone());
        frame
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
        let (mut bytes, mut heard) = (Vec::new(), Vec::new());
        for operation in operations {
            let start = bytes.len();
            match operation {
                Operation::Read(count) => bytes.resize(start + *count as usize, 0),
                Operation::Write(data) | Operation::Transfer(data) => bytes.extend(data),
                Operation::DelayUs(us) => std::thread::sleep(Duration::from_micros((*us).into())),
            }
            if !matches!(operation, Operation::Write(_)) {
                heard.extend(start..bytes.len());
            }
        }
        self.health.enter(if heard.is_empty() { Use::Write } else { Use::Read })?;
        let frame = self.record(clock, bytes);
        let incoming = match self.on_transfer.call(|hook| hook(&frame)) {
            Some(incoming) => incoming?,
            None => Some(self.reply()).filter(|reply| !reply.is_empty()).unwrap_or(frame.bytes),
        };
        Ok(heard.into_iter().map(|index| incoming.get(index).copied().unwrap_or(0)).collect())
    }
}
