//! Simulated I2C chips.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::Arc;

use dinrail_host::grant::Result;
use dinrail_host::grant::i2c::{self, Operation};
use parking_lot::Mutex;

use crate::bench::remember;
use crate::health::Use;
use crate::hook::Hook;
use crate::{Bench, Health};

/// 256 byte-wide registers, zero at first. A write's first byte sets the pointer, which advances
/// with each byte read or written. Clones share it.
#[derive(Clone, Default)]
pub struct Chip {
    state: Arc<Mutex<State>>,
    health: Health,
    on_transfer: Hook<OnTransfer>,
}

type OnTransfer = dyn FnMut(&[Operation]) -> Result<Vec<u8>> + Send;

struct State {
    registers: [u8; 256],
    pointer: u8,
    history: VecDeque<Vec<u8>>,
    /// The registers that the host has used, and whether it ever wrote them.
    used: BTreeMap<u8, bool>,
}

impl Default for State {
    fn default() -> Self {
        Self { registers: [0; _], pointer: 0, history: VecDeque::new(), used: BTreeMap::new() }
    }
}

impl State {
    fn next(&mut self, purpose: Use) -> &mut u8 {
        *self.used.entry(self.pointer).or_default() |= purpose == Use::Write;
        let register = usize::from(self.pointer);
        self.pointer = self.pointer.wrapping_add(1);
        &mut self.registers[register]
    }
}

impl Chip {
    /// One register's value.
    pub fn register(&self, register: u8) -> u8 {
        self.state.lock().registers[usize::from(register)]
    }

    /// Sets the registers from `first` on, as the chip itself would.
    pub fn set_registers(&self, first: u8, values: &[u8]) {
        let mut state = self.state.lock();
        for (register, value) in (usize::from(first)..).zip(values) {
            state.registers[register % 256] = *value;
        }
    }

    /// The writes since the last call, oldest first, each with its pointer byte.
    pub fn take_writes(&self) -> Vec<Vec<u8>> {
        self.state.lock().history.drain(..).collect()
    }

    /// Has `answer` serve each transfer in place of the registers. It returns the bytes of all reads.
    pub fn on_transfer(
        &self,
        answer: impl FnMut(&[Operation]) -> Result<Vec<u8>> + Send + 'static,
    ) {
        self.on_transfer.set(Box::new(answer));
    }

    /// The registers that the host has used, and whether it ever wrote them.
    pub(crate) fn used(&self) -> BTreeMap<u8, bool> {
        self.state.lock().used.clone()
    }

    /// Makes it fail. Unplugged, it does not answer, though its bus still opens.
    pub fn health(&self) -> &Health {
        &self.health
    }
}

impl i2c::Backend for Bench {
    fn open(&self, bus: &Path, address: u16) -> Result<Box<dyn i2c::Device>> {
        Ok(Box::new(self.i2c(bus, address)))
    }
}

impl i2c::Device for Chip {
    fn transfer(&mut self, operations: &[Operation]) -> Result<Vec<u8>> {
        let reads = operations.iter().any(|operation| matches!(operation, Operation::Read(_)));
        self.health.enter(if reads { Use::Read } else { Use::Write })?;
        for operation in operations {
            if let Operation::Write(bytes) = operation {
                remember(&mut self.state.lock().history, bytes.clone());
            }
        }
        if let Some(answer) = self.on_transfer.call(|hook| hook(operations)) {
            return answer;
        }
        let mut state = self.state.lock();
        let mut answer = Vec::new();
        for operation in operations {
            match operation {
                Operation::Read(count) => {
                    answer.extend((0..*count).map(|_| *state.next(Use::Read)))
                }
                Operation::Write(bytes) => {
                    if let [pointer, data @ ..] = bytes.as_slice() {
                        state.pointer = *pointer;
                        data.iter().for_each(|byte| *state.next(Use::Write) = *byte);
                    }
                }
            }
        }
        Ok(answer)
    }
}
