//! Checks each transfer against the grant and the gate.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Backend, Device, Operation, Scope};
use crate::grant::sharing::{
    Pool, attempt_all, lock, must_end_by, operate, same_path, secure_each,
};
use crate::grant::{Admission, Call, DeviceError, Effect, Origin, Result};
use crate::limits;

/// The kernel's limits on one `I2C_RDWR`.
const MESSAGES: usize = 42;
pub(super) const MESSAGE_BYTES: usize = 8192;
/// Nine clocks at 100 kHz. The kernel does not tell a bus's speed.
const BYTE_TIME: Duration = Duration::from_micros(90);

type Slot = Mutex<Option<Box<dyn Device>>>;

pub(crate) struct Access {
    pub(crate) origin: Origin,
    scope: Scope,
    backend: Arc<dyn Backend>,
    chips: Pool<u16, Slot>,
    /// Chips with safe writes stay open, so that sending those needs nothing more.
    guarded: Vec<(u16, Arc<Slot>)>,
}

impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        let chips = Pool::default();
        let guarded = scope.addresses.iter().filter(|(_, safe)| !safe.writes.is_empty());
        let guarded = guarded.map(|(&address, _)| (address, chips.get(address, Slot::default)));
        Self { guarded: guarded.collect(), origin, scope, backend, chips }
    }

    pub(super) fn open(self: Arc<Self>, call: &Call, address: u16) -> Result<Handle> {
        if !self.scope.addresses.contains_key(&address) {
            let entry = format!("{address:#04x}");
            return Err(call.deny(&self.origin, format!("address {entry}"), "addresses", entry));
        }
        let chip = self.chips.get(address, Slot::default);
        operate(&mut *call.lock(&chip)?, || self.connect(address), |_| Ok(()))?;
        Ok(Handle { access: self, address, chip })
    }

    pub(crate) fn drive_safe(&self, kept: &[&Scope], deadline: Instant) -> Result<()> {
        let kept = || kept.iter().filter(|kept| same_path(&kept.bus, &self.scope.bus));
        let passes_on = |address| kept().any(|kept| kept.addresses.contains_key(address));
        let chips = self.guarded.iter().filter(|(address, _)| !passes_on(address));
        secure_each(chips, deadline, |(address, chip), until| {
            let mut chip = lock(chip, until)?;
            attempt_all(self.scope.addresses[address].writes.iter().map(|bytes| {
                let write = [Operation::Write(bytes.clone())];
                operate(&mut chip, || self.connect(*address), |it| it.transfer(&write)).map(drop)
            }))
        })
    }

    fn connect(&self, address: u16) -> Result<Box<dyn Device>> {
        self.backend.open(&self.scope.bus, address)
    }
}

/// A guest's `device`.
pub struct Handle {
    access: Arc<Access>,
    address: u16,
    chip: Arc<Slot>,
}

impl Handle {
    pub(super) fn transaction(&self, call: &Call, operations: Vec<Operation>) -> Result<Vec<u8>> {
        let Self { access, address, chip } = self;
        let on_the_wire = BYTE_TIME * bytes_on_the_wire(&operations)?;
        let safe = &access.scope.addresses[address];

        let mut chip = call.lock(chip)?;
        let mut admitted = Vec::with_capacity(operations.len());
        for operation in operations {
            if let Operation::Write(bytes) = &operation
                && call.gate.withholds(|| access.scope.writes(&access.origin.name, *address, bytes))
            {
                continue;
            }
            let (effect, start) = match &operation {
                Operation::Read(_) => (Effect::Unguarded, [].as_slice()),
                Operation::Write(bytes) => (safe.effect(bytes), &bytes[..bytes.len().min(16)]),
            };
            let what = format_args!("write of {start:?} to address {address:#04x}");
            if call.admit(&access.origin, what, effect)? == Admission::Write {
                admitted.push(operation);
            }
        }
        if admitted.is_empty() {
            return Ok(Vec::new());
        }
        must_end_by(call.deadline, on_the_wire)?;
        operate(&mut chip, || access.connect(*address), |chip| chip.transfer(&admitted))
    }
}

/// With an address byte for each operation. Refuses what is over a limit.
fn bytes_on_the_wire(operations: &[Operation]) -> Result<u32> {
    let over = |limit, what| Err(DeviceError::Invalid(format!("over the limit of {limit} {what}")));
    if operations.len() > MESSAGES {
        return over(MESSAGES, "operations in one I2C transaction");
    }
    let lengths = operations.iter().map(length);
    if lengths.clone().any(|length| length > MESSAGE_BYTES) {
        return over(MESSAGE_BYTES, "bytes in one I2C operation");
    }
    match lengths.sum::<usize>() {
        total if total > limits::TRANSFER_BYTES => {
            over(limits::TRANSFER_BYTES, "bytes in one I2C transaction")
        }
        total => Ok((total + operations.len()) as u32),
    }
}

fn length(operation: &Operation) -> usize {
    match operation {
        Operation::Read(count) => *count as usize,
        Operation::Write(bytes) => bytes.len(),
    }
}
