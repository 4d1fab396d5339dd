//! What a CAN interface, real or simulated, must be able to do.

use std::sync::Arc;
use std::time::Instant;

use super::{Frame, Ids, Masked};
use crate::grant::{Rehearsal, Result};

/// Reaches CAN interfaces.
pub trait Backend: Send + Sync {
    /// A port on `interface` that from now on collects the frames with these ids.
    fn open(&self, interface: &str, ids: &[Ids]) -> Result<Box<dyn Port>>;

    /// Like [`Self::open`], for the ids of `masked` too. The port may collect others as well.
    fn open_masked(
        &self,
        interface: &str,
        ids: &[Ids],
        masked: &[Masked],
    ) -> Result<Box<dyn Port>> {
        let spans = masked.iter().map(Masked::span);
        self.open(interface, &Vec::from_iter(ids.iter().copied().chain(spans)))
    }
}

/// One party on a bus. It hears every other, but not itself.
///
/// In bus-off every call fails. If that is over by the next `send` or `take`, that one still fails.
pub trait Port: Send {
    /// Queues a frame, waiting for room until `deadline`.
    fn send(&mut self, frame: &Frame, deadline: Instant) -> Result<()>;

    /// Sends frames with ids that the port collects, and waits until they have been on the wire.
    fn deliver(&mut self, frames: &[Frame], deadline: Instant) -> Result<()>;

    /// The frames since the last call, oldest first, and how many were lost to overflow.
    fn take(&mut self) -> Result<(Vec<Frame>, u32)>;

    /// Forgets the frames that have come so far.
    fn discard(&mut self) -> Result<()> {
        self.take().map(drop)
    }
}

impl Backend for Arc<Rehearsal> {
    fn open(&self, _: &str, _: &[Ids]) -> Result<Box<dyn Port>> {
        Ok(Box::new(self.clone()))
    }
}

impl Port for Arc<Rehearsal> {
    fn send(&mut self, _: &Frame, _: Instant) -> Result<()> {
        Ok(())
    }

    fn deliver(&mut self, _: &[Frame], _: Instant) -> Result<()> {
        Ok(())
    }

    fn take(&mut self) -> Result<(Vec<Frame>, u32)> {
        self.answer((Vec::new(), 0))
    }

    fn discard(&mut self) -> Result<()> {
        Ok(())
    }
}
