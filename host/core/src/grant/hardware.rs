//! The devices that grants lead to: real, simulated, or none at all.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{DeviceError, Direct, Opener, can, gpio, http, i2c, modbus, socket, spi, sysfs};

/// One back end for each kind of grant. Replace any of them to simulate that kind.
#[derive(Clone)]
#[non_exhaustive]
pub struct Hardware {
    /// GPIO chips.
    pub gpio: Arc<dyn gpio::Backend>,
    /// I2C buses.
    pub i2c: Arc<dyn i2c::Backend>,
    /// SPI devices.
    pub spi: Arc<dyn spi::Backend>,
    /// Files.
    pub sysfs: Arc<dyn sysfs::Backend>,
    /// Sockets and serial ports.
    pub socket: Arc<dyn socket::Backend>,
    /// Modbus links.
    pub modbus: Arc<dyn modbus::Backend>,
    /// HTTP servers.
    pub http: Arc<dyn http::Backend>,
    /// CAN interfaces.
    pub can: Arc<dyn can::Backend>,
}

impl Hardware {
    /// This machine's devices.
    pub fn linux() -> Self {
        Self::linux_through(Arc::new(Direct))
    }

    /// This machine's devices, for a process that may not open files itself.
    pub fn linux_through(opener: Arc<dyn Opener>) -> Self {
        Self {
            gpio: Arc::new(gpio::Linux::new(opener.clone())),
            i2c: Arc::new(i2c::Linux::new(opener.clone())),
            spi: Arc::new(spi::Linux::new(opener.clone())),
            sysfs: Arc::new(sysfs::Linux::new(opener.clone())),
            socket: Arc::new(socket::Linux::new(opener.clone())),
            modbus: Arc::new(modbus::Linux::new(opener.clone())),
            http: Arc::new(http::Linux::new(opener.clone())),
            can: Arc::new(can::Linux::new(opener)),
        }
    }

    /// No devices: writes do nothing, and reads fail. Simulated hardware starts from this, so that
    /// a kind which it leaves out reaches nothing real.
    pub fn none() -> Self {
        Self::rehearsal(&Arc::default())
    }

    pub(crate) fn rehearsal(rehearsal: &Arc<Rehearsal>) -> Self {
        Self {
            gpio: Arc::new(rehearsal.clone()),
            i2c: Arc::new(rehearsal.clone()),
            spi: Arc::new(rehearsal.clone()),
            sysfs: Arc::new(rehearsal.clone()),
            socket: Arc::new(rehearsal.clone()),
            modbus: Arc::new(rehearsal.clone()),
            http: Arc::new(rehearsal.clone()),
            can: Arc::new(rehearsal.clone()),
        }
    }
}

/// Stands in for every device while a site is checked, so that `initialize` can name its channels
/// with nothing opened. Opens and writes succeed and do nothing; reads fail.
#[derive(Default)]
pub(crate) struct Rehearsal {
    consulted: AtomicBool,
    /// Reads give zeros instead, so that a provider gets as far as writing its outputs.
    answers: bool,
}

impl Rehearsal {
    pub(crate) fn answering() -> Self {
        Self { answers: true, ..Self::default() }
    }

    /// The outcome of a read that `zeros` would satisfy.
    pub(crate) fn answer<T>(&self, zeros: T) -> Result<T, DeviceError> {
        if self.answers { Ok(zeros) } else { Err(self.no_answer()) }
    }

    /// The outcome of any other read.
    pub(crate) fn no_answer(&self) -> DeviceError {
        self.consulted.store(true, Ordering::Relaxed);
        DeviceError::Unavailable("no device is opened while the site is checked".into())
    }

    /// Whether the provider tried to read, in which case its channels may depend on the device.
    pub(crate) fn was_consulted(&self) -> bool {
        self.consulted.load(Ordering::Relaxed)
    }
}
