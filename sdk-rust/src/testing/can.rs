//! A scripted CAN bus.

use super::{Bench, Scripted};
use crate::can::Frame;

/// The other nodes on a bus.
#[derive(Default)]
pub struct CanBus {
    pending: Vec<Frame>,
    lost: u32,
    sent: Vec<Frame>,
}

impl Bench {
    /// The bus behind a `can` grant.
    pub fn can(&self, grant: &str) -> Scripted<CanBus> {
        self.grant(grant)
    }
}

impl Scripted<CanBus> {
    /// Queues a frame for the provider.
    pub fn feed(&self, frame: Frame) {
        self.state().pending.push(frame);
    }

    /// Has the queue of frames overflow.
    pub fn lose_frames(&self, count: u32) {
        self.state().lost += count;
    }

    /// The provider's frames since the last call.
    pub fn take_sent(&self) -> Vec<Frame> {
        std::mem::take(&mut self.state().sent)
    }
}

pub mod host {
    use super::{CanBus, Frame, Scripted};
    use crate::Result;

    #[derive(Debug)]
    pub struct Bus(Scripted<CanBus>);

    impl Bus {
        pub fn open(grant: &str) -> Result<Self> {
            Scripted::behind(grant).map(Self)
        }

        pub fn send(&self, frame: &Frame) -> Result<()> {
            self.0.access()?.sent.push(frame.clone());
            Ok(())
        }

        pub fn take_frames(&self) -> Result<(Vec<Frame>, u32)> {
            let bus = &mut *self.0.access()?;
            Ok((std::mem::take(&mut bus.pending), std::mem::take(&mut bus.lost)))
        }
    }
}
