//! I2C on the kernel's i2c-dev: combined transfers, or SMBus calls where an adapter has no others.
//!
//! The structures and numbers are those of `linux/i2c.h` and `linux/i2c-dev.h`. The i2cdev crate
//! wraps them too, but only for a device that it opens itself.

use std::ffi::c_ulong;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Backend, Device, Operation};
use crate::grant::sharing::open_device;
use crate::grant::{self, DeviceError, Opener, Result};

const I2C_MAJOR: u32 = 89;

const I2C_SLAVE: u16 = 0x0703;
const I2C_FUNCS: u16 = 0x0705;
const I2C_RDWR: u16 = 0x0707;
const I2C_SMBUS: u16 = 0x0720;

const FUNC_I2C: c_ulong = 1;
const FUNC_READ_I2C_BLOCK: c_ulong = 0x0400_0000;
const FUNC_WRITE_I2C_BLOCK: c_ulong = 0x0800_0000;

const SMBUS_QUICK: u32 = 0;
const SMBUS_BYTE: u32 = 1;
const SMBUS_BYTE_DATA: u32 = 2;
const SMBUS_WORD_DATA: u32 = 3;
const SMBUS_I2C_BLOCK_DATA: u32 = 8;
const SMBUS_BLOCK_MAX: usize = 32;

/// An I2C bus. The kernel has no descriptor for less than a whole one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node {
    pub(super) bus: PathBuf,
}

impl Node {
    pub(in crate::grant) fn open(&self) -> Result<OwnedFd> {
        open_device(&self.bus, I2C_MAJOR, "an I2C bus")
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
    #[allow(unsafe_code)]
    fn open(&self, bus: &Path, address: u16) -> Result<Box<dyn Device>> {
        let fd = self.opener.open(&grant::Node::I2c(Node { bus: bus.into() }))?;
        let name = format!("address {address:#04x} on {}", bus.display());
        let mut functions: c_ulong = 0;
        // SAFETY: I2C_FUNCS writes one unsigned long, and I2C_SLAVE takes a number, not a pointer.
        let outcome = unsafe {
            ioctl(&fd, I2C_FUNCS, &raw mut functions).and_then(|_| {
                ioctl(&fd, I2C_SLAVE, std::ptr::without_provenance_mut::<u8>(address.into()))
            })
        };
        match outcome {
            Ok(_) => Ok(Box::new(Client { fd, name, address, functions })),
            Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {
                Err(DeviceError::Unavailable(format!(
                    "a kernel driver has {name}; unbind it, or use its files in a sysfs grant"
                )))
            }
            Err(error) => Err(DeviceError::from_io(name, error)),
        }
    }
}

struct Client {
    fd: OwnedFd,
    name: String,
    address: u16,
    functions: c_ulong,
}

impl Device for Client {
    fn transfer(&mut self, operations: &[Operation]) -> Result<Vec<u8>> {
        let outcome = if self.functions & FUNC_I2C != 0 {
            self.combined(operations)
        } else {
            self.smbus(operations).ok_or_else(|| {
                DeviceError::Invalid(format!(
                    "{}: the adapter has only SMBus, which writes or reads up to {SMBUS_BLOCK_MAX} bytes after one register byte",
                    self.name
                ))
            })?
        };
        outcome.map_err(|error| DeviceError::from_io(&self.name, error))
    }
}

impl Client {
    #[allow(unsafe_code)]
    fn combined(&self, operations: &[Operation]) -> io::Result<Vec<u8>> {
        #[repr(C)]
        struct Message {
            address: u16,
            is_read: u16,
            length: u16,
            bytes: *mut u8,
        }
        #[repr(C)]
        struct Messages {
            first: *mut Message,
            count: u32,
        }

        let too_long = |_| io::Error::from_raw_os_error(libc::EINVAL);
        let mut buffers = Vec::with_capacity(operations.len());
        for operation in operations {
            buffers.push(match operation {
                Operation::Read(count) => {
                    (true, vec![0; u16::try_from(*count).map_err(too_long)?.into()])
                }
                Operation::Write(bytes) => (false, bytes.clone()),
            });
        }
        let mut messages = Vec::with_capacity(buffers.len());
        for (is_read, bytes) in &mut buffers {
            let (length, bytes) = (bytes.len().try_into().map_err(too_long)?, bytes.as_mut_ptr());
            messages.push(Message {
                address: self.address,
                is_read: (*is_read).into(),
                length,
                bytes,
            });
        }
        let count = messages.len().try_into().map_err(too_long)?;
        let mut transfer = Messages { first: messages.as_mut_ptr(), count };
        // SAFETY: this is `i2c_rdwr_ioctl_data`. Each message points at `length` bytes of `buffers`,
        // which nothing else touches until the call returns.
        let done = unsafe { ioctl(&self.fd, I2C_RDWR, &raw mut transfer) }?;
        if done != count {
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        Ok(buffers.into_iter().filter(|(is_read, _)| *is_read).flat_map(|(_, it)| it).collect())
    }

    /// The SMBus call that puts the same bytes on the wire, if there is one.
    fn smbus(&self, operations: &[Operation]) -> Option<io::Result<Vec<u8>>> {
        use Operation::{Read, Write};
        let size = |count: usize, block: c_ulong| match count {
            1 => Some(SMBUS_BYTE_DATA),
            2..=SMBUS_BLOCK_MAX if self.functions & block != 0 => Some(SMBUS_I2C_BLOCK_DATA),
            2 => Some(SMBUS_WORD_DATA),
            _ => None,
        };
        let read = |size, register, count| self.call(true, size, register, vec![0; count]);
        let write = |size, register, data| self.call(false, size, register, data).map(|_| vec![]);
        Some(match operations {
            [Read(0)] => read(SMBUS_QUICK, 0, 0),
            [Read(1)] => read(SMBUS_BYTE, 0, 1),
            [Write(register), Read(count)] if register.len() == 1 => {
                read(size(*count as usize, FUNC_READ_I2C_BLOCK)?, register[0], *count as usize)
            }
            [Write(bytes)] => match bytes.as_slice() {
                [] => write(SMBUS_QUICK, 0, vec![]),
                [byte] => write(SMBUS_BYTE, *byte, vec![]),
                [register, data @ ..] => {
                    write(size(data.len(), FUNC_WRITE_I2C_BLOCK)?, *register, data.to_vec())
                }
            },
            _ => return None,
        })
    }

    /// Sends or fills `data`, which is in wire order and fits `size`.
    #[allow(unsafe_code)]
    fn call(
        &self,
        is_read: bool,
        size: u32,
        command: u8,
        mut data: Vec<u8>,
    ) -> io::Result<Vec<u8>> {
        /// `union i2c_smbus_data`: a byte, a native word, or a count and a block.
        #[repr(C, align(2))]
        struct Payload([u8; SMBUS_BLOCK_MAX + 2]);
        #[repr(C)]
        struct Request {
            is_read: u8,
            command: u8,
            size: u32,
            payload: *mut Payload,
        }

        let swap_word = |data: &mut [u8]| {
            if size == SMBUS_WORD_DATA && cfg!(target_endian = "big") {
                data.reverse();
            }
        };
        let start = usize::from(size == SMBUS_I2C_BLOCK_DATA);
        let place = start..start + data.len();
        let mut payload = Payload([0; _]);
        payload.0[0] = data.len() as u8;
        swap_word(&mut data);
        payload.0[place.clone()].copy_from_slice(&data);
        let mut request =
            Request { is_read: is_read.into(), command, size, payload: &raw mut payload };
        // SAFETY: this is `i2c_smbus_ioctl_data`, and `payload` is as large as the kernel's union.
        unsafe { ioctl(&self.fd, I2C_SMBUS, &raw mut request) }?;
        data.copy_from_slice(&payload.0[place]);
        swap_word(&mut data);
        Ok(data)
    }
}

/// # Safety
/// `argument` must be what i2c-dev expects for `request`.
#[allow(unsafe_code)]
unsafe fn ioctl<T>(fd: &OwnedFd, request: u16, argument: *mut T) -> io::Result<u32> {
    // SAFETY: the descriptor is open, and the caller answers for the argument.
    let outcome = unsafe { libc::ioctl(fd.as_raw_fd(), request.into(), argument) };
    u32::try_from(outcome).map_err(|_| io::Error::last_os_error())
}
