//! A CAN interface. Only the granted ids are sent and received.

use crate::{Result, host};

/// One frame. Name what differs from the default: `Frame { extended: true, ..Frame::new(id, data) }`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Frame {
    /// 11 bits, or 29 if `extended`.
    pub id: u32,
    /// Whether the id has 29 bits.
    pub extended: bool,
    /// Whether it asks for data.
    pub remote: bool,
    /// Whether it is CAN FD.
    pub fd: bool,
    /// Up to 8 bytes, or 64 if `fd`.
    pub data: Vec<u8>,
}

impl Frame {
    /// A classic data frame with an 11-bit id.
    pub fn new(id: u32, data: impl Into<Vec<u8>>) -> Self {
        Self { id, data: data.into(), ..Self::default() }
    }
}

/// The interface that a grant names.
#[derive(Debug)]
pub struct Bus(host::can::Bus);

impl Bus {
    /// Opens a `can` grant.
    pub fn open(grant: &str) -> Result<Self> {
        host::can::Bus::open(grant).map(Self)
    }

    /// Sends a frame.
    pub fn send(&self, frame: &Frame) -> Result<()> {
        self.0.send(frame)
    }

    /// The frames since the last call, oldest first, and how many were lost to overflow.
    pub fn take_frames(&self) -> Result<(Vec<Frame>, u32)> {
        self.0.take_frames()
    }
}
