//! SPI on the kernel's spidev.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spidev::{SpiModeFlags, SpidevTransfer, spidevioctl};

use super::backend::{answer_length, lengths};
use super::{Backend, Clock, Device, Operation};
use crate::grant::sharing::open_device;
use crate::grant::{self, DeviceError, Opener, Result};

const SPIDEV_MAJOR: u32 = 153;

/// A spidev node.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node {
    pub(super) path: PathBuf,
}

impl Node {
    pub(in crate::grant) fn open(&self) -> Result<OwnedFd> {
        open_device(&self.path, SPIDEV_MAJOR, "a spidev node")
    }
}

pub(crate) struct Linux {
    opener: Arc<dyn Opener>,
}

impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self { opener }
    }
}

impl Backend for Linux {
    fn open(&self, path: &Path) -> Result<Box<dyn Device>> {
        let fd = self.opener.open(&grant::Node::Spi(Node { path: path.into() }))?;
        Ok(Box::new(Spidev { fd, path: path.into() }))
    }
}

struct Spidev {
    fd: OwnedFd,
    path: PathBuf,
}

impl Spidev {
    /// The mode belongs to the device, not to this descriptor, so anyone may have changed it.
    /// Its other bits, such as the polarity of chip select, are the board's and stay.
    fn set_mode(&self, mode: u8) -> io::Result<()> {
        let before = spidevioctl::get_mode_u32(self.fd.as_raw_fd())?;
        let after = before & !3 | u32::from(mode & 3);
        if after == before {
            return Ok(());
        }
        spidevioctl::set_mode(self.fd.as_raw_fd(), SpiModeFlags::from_bits_retain(after))
    }

    fn exchange(&self, clock: Clock, operations: &[Operation]) -> io::Result<Vec<u8>> {
        clock.mode.map_or(Ok(()), |mode| self.set_mode(mode))?;
        let mut answer = vec![0; answer_length(operations)];
        let mut unused = answer.as_mut_slice();
        let mut transfers = Vec::with_capacity(operations.len());
        for operation in operations {
            let room;
            (room, unused) = unused.split_at_mut(lengths(operation).1);
            let mut transfer = match operation {
                Operation::Read(_) => SpidevTransfer::read(room),
                Operation::Write(bytes) => SpidevTransfer::write(bytes),
                Operation::Transfer(bytes) => SpidevTransfer::read_write(bytes, room),
                Operation::DelayUs(micros) => SpidevTransfer::delay(*micros),
            };
            (transfer.speed_hz, transfer.bits_per_word) = (clock.hertz, 8);
            transfers.push(transfer);
        }
        spidevioctl::transfer_multiple(self.fd.as_raw_fd(), &mut transfers)?;
        Ok(answer)
    }
}

impl Device for Spidev {
    fn transfer(&mut self, clock: Clock, operations: &[Operation]) -> Result<Vec<u8>> {
        let path = self.path.display();
        self.exchange(clock, operations).map_err(|error| match error.raw_os_error() {
            Some(libc::EMSGSIZE) => DeviceError::Invalid(format!(
                "{path}: the frame is over the kernel's limit; raise spidev.bufsiz, which is 4096 by default"
            )),
            _ => DeviceError::from_io(path, error),
        })
    }
}
