//! Checks each frame against the grant and the gate, and sends the safe frames.
//!
//! The provider and the host share one port, so a safe frame queues behind all that came before.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::ids::flaw;
use super::scope::shown;
use super::{Backend, Frame, Ids, Port, Scope};
use crate::grant::sharing::lock;
use crate::grant::socket::shortly_before;
use crate::grant::{Admission, Call, DeviceError, Form, Origin, Result, Write};

/// How long safe frames may take to get on the wire. The provider cannot read meanwhile.
const DELIVERY: Duration = Duration::from_millis(250);

pub(crate) struct Access {
    pub(crate) origin: Origin,
    scope: Scope,
    backend: Arc<dyn Backend>,
    slot: Mutex<Slot>,
}

#[derive(Default)]
struct Slot {
    port: Option<Box<dyn Port>>,
    /// The interface was down or gone. The port is kept until a new one is open: without a
    /// guardian none can be, and this one works again once its interface is up.
    doubted: bool,
}

impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        Self { origin, scope, backend, slot: Mutex::default() }
    }

    /// Frames from before are discarded, or they would look fresh.
    pub(super) fn open(self: Arc<Self>, call: &Call) -> Result<Handle> {
        let mut slot = lock(&self.slot, shortly_before(call.deadline))?;
        self.persist(&mut slot, |port| port.discard())?;
        drop(slot);
        Ok(Handle(self))
    }

    pub(crate) fn drive_safe(&self, kept: &[&Scope], deadline: Instant) -> Result<()> {
        let kept = || kept.iter().filter(|kept| kept.interface() == self.scope.interface());
        let is_dropped = |frame: &&Frame| !kept().any(|kept| kept.may_send(frame));
        let frames: Vec<_> = self.scope.safe.iter().filter(is_dropped).cloned().collect();
        if frames.is_empty() {
            return Ok(());
        }
        let mut slot = lock(&self.slot, deadline)?;
        self.persist(&mut slot, |port| {
            port.deliver(&frames, deadline.min(Instant::now() + DELIVERY))
        })
    }

    /// Tries twice: the first try may only learn of an outage that is over.
    fn persist(&self, slot: &mut Slot, task: impl Fn(&mut dyn Port) -> Result<()>) -> Result<()> {
        match self.operate(slot, &task) {
            Err(DeviceError::Unavailable(_)) => self.operate(slot, &task),
            outcome => outcome,
        }
    }

    fn operate<T>(&self, slot: &mut Slot, task: impl Fn(&mut dyn Port) -> Result<T>) -> Result<T> {
        let Self { backend, scope, .. } = self;
        let connect = || backend.open_masked(scope.interface(), &scope.heard(), &scope.masked);
        let (port, doubted) = match slot.port.take() {
            Some(old) if slot.doubted => connect().map_or((old, true), |new| (new, false)),
            Some(port) => (port, false),
            None => (connect()?, false),
        };
        let outcome = task(slot.port.insert(port).as_mut());
        slot.doubted =
            matches!(outcome, Err(DeviceError::Unavailable(_))) || doubted && outcome.is_err();
        outcome
    }
}

/// A guest's `bus`.
pub struct Handle(Arc<Access>);

impl Handle {
    pub(super) fn send(&self, call: &Call, frame: &Frame) -> Result<()> {
        let Access { origin, scope, slot, .. } = &*self.0;
        if let Some(why) = flaw(frame) {
            return Err(DeviceError::Invalid(why));
        }
        if !scope.may_send(frame) {
            let id = Ids::of(frame);
            return Err(call.deny(
                origin,
                format_args!("id {id}"),
                "send",
                format_args!("\"{id}\""),
            ));
        }
        let screened = || {
            let (address, safe) = ((Form::Bits, scope.address(frame)), scope.safe_data(frame));
            [Write::new(&origin.name, address, &frame.data, safe.as_deref())]
        };
        if call.gate.withholds(screened) {
            return Ok(());
        }
        let deadline = shortly_before(call.deadline);
        let mut slot = lock(slot, deadline)?;
        let what = std::fmt::from_fn(|f| write!(f, "the frame {}", shown(frame)));
        match call.admit(origin, what, scope.effect(frame))? {
            Admission::Write => self.0.operate(&mut slot, |port| port.send(frame, deadline)),
            Admission::Skip => Ok(()),
        }
    }

    pub(super) fn take_frames(&self, call: &Call) -> Result<(Vec<Frame>, u32)> {
        let mut slot = lock(&self.0.slot, shortly_before(call.deadline))?;
        let (mut frames, lost) = self.0.operate(&mut slot, |port| port.take())?;
        frames.retain(|frame| self.0.scope.may_receive(frame));
        Ok((frames, lost))
    }
}
