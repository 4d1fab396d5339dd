//! Checks each frame against the grant and the gate.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::backend::{answer_length, lengths};
use super::scope::MODEST_HERTZ;
use super::{Backend, Clock, Device, Operation, Scope};
use crate::grant::sharing::{Pool, attempt_all, lock, must_end_by, operate, same_path};
use crate::grant::{Admission, Call, DeviceError, Origin, Result, Write};
use crate::limits;

/// The kernel's `SPI_IOC_MESSAGE` has room for no more.
const OPERATIONS: usize = 511;

type Slot = Mutex<Option<Box<dyn Device>>>;

pub(crate) struct Access {
    pub(crate) origin: Origin,
    scope: Scope,
    backend: Arc<dyn Backend>,
    device: Pool<(), Slot>,
    /// A device with safe frames stays open, so that sending those needs nothing more.
    guarded: Option<Arc<Slot>>,
}

impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        let device = Pool::default();
        let guarded = (!scope.safe.is_empty()).then(|| device.get((), Slot::default));
        Self { origin, scope, backend, device, guarded }
    }

    pub(super) fn open(self: Arc<Self>, call: &Call, mode: u8, hertz: u32) -> Result<Handle> {
        if mode > 3 || hertz == 0 {
            let why = format!("SPI takes mode 0 to 3 and at least 1 Hz, not {mode} and {hertz} Hz");
            return Err(DeviceError::Invalid(why));
        }
        let outside = |what: String, key: &str, value: u32| {
            let (origin, place) = (&self.origin, &self.origin.place);
            Err(call.refuse(format!(
                "{what} is outside the grant; to allow it, set {origin}.{key} to {value} at {place}"
            )))
        };
        if hertz > self.scope.max_hertz {
            return outside(format!("a clock of {hertz} Hz"), "max-hertz", hertz);
        }
        if self.scope.mode.is_some_and(|granted| granted != mode) {
            return outside(format!("mode {mode}"), "mode", mode.into());
        }
        let device = self.device.get((), Slot::default);
        operate(&mut *call.lock(&device)?, || self.connect(), |_| Ok(()))?;
        Ok(Handle { access: self, clock: Clock { mode: Some(mode), hertz }, device })
    }

    pub(crate) fn drive_safe(&self, kept: &[&Scope], deadline: Instant) -> Result<()> {
        let passes_on = kept.iter().any(|kept| same_path(&kept.path, &self.scope.path));
        let Some(device) = self.guarded.as_ref().filter(|_| !passes_on) else { return Ok(()) };
        let clock = Clock { mode: self.scope.mode, hertz: self.scope.max_hertz.min(MODEST_HERTZ) };
        let mut device = lock(device, deadline)?;
        let mut send_all = || {
            attempt_all(self.scope.safe.iter().map(|frame| {
                let write = [Operation::Write(frame.clone())];
                operate(&mut device, || self.connect(), |it| it.transfer(clock, &write)).map(drop)
            }))
        };
        // The first try may only find that the device was plugged in again.
        send_all().or_else(|_| send_all())
    }

    fn connect(&self) -> Result<Box<dyn Device>> {
        self.backend.open(&self.scope.path)
    }
}

/// A guest's `device`.
pub struct Handle {
    access: Arc<Access>,
    clock: Clock,
    device: Arc<Slot>,
}

impl Handle {
    pub(super) fn transaction(&self, call: &Call, operations: &[Operation]) -> Result<Vec<u8>> {
        let Self { access, clock, device } = self;
        let (frame, delays) = frame(operations)?;
        let (origin, effect) = (&access.origin, access.scope.effect(&frame));
        let path = access.scope.path.display();
        if call.gate.withholds(|| [Write::message(&origin.name, path, &frame, effect)]) {
            return Ok(vec![0; answer_length(operations)]);
        }

        let mut device = call.lock(device)?;
        let start = &frame[..frame.len().min(16)];
        let what = format_args!("the frame {start:?}, which {origin}.always-allow does not list,");
        match call.admit(origin, what, effect)? {
            Admission::Write if !operations.is_empty() => {
                let clocking = Duration::from_secs(8 * frame.len() as u64) / clock.hertz;
                must_end_by(call.deadline, clocking + delays)?;
                operate(&mut device, || access.connect(), |it| it.transfer(*clock, operations))
            }
            _ => Ok(vec![0; answer_length(operations)]),
        }
    }
}

/// The bytes that `operations` clock out, and their delays. Refuses what is over a limit.
fn frame(operations: &[Operation]) -> Result<(Vec<u8>, Duration)> {
    let over = |limit, what| {
        Err(DeviceError::Invalid(format!(
            "over the limit of {limit} {what} in one SPI transaction"
        )))
    };
    if operations.len() > OPERATIONS {
        return over(OPERATIONS, "operations");
    }
    let (mut frame, mut delays) = (Vec::new(), Duration::ZERO);
    for operation in operations {
        let (length, _) = lengths(operation);
        if length > limits::TRANSFER_BYTES - frame.len() {
            return over(limits::TRANSFER_BYTES, "bytes");
        }
        match operation {
            Operation::Read(_) => frame.resize(frame.len() + length, 0),
            Operation::Write(bytes) | Operation::Transfer(bytes) => frame.extend(bytes),
            Operation::DelayUs(micros) => delays += Duration::from_micros((*micros).into()),
        }
    }
    Ok((frame, delays))
}
