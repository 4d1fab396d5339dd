//! A set of simulated devices, each of which appears when it is first named.

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dinrail_host::grant::Hardware;
use parking_lot::Mutex;

use crate::{can, gpio, http, i2c, modbus, socket, spi, sysfs};

/// How many writes each device remembers.
pub const HISTORY: usize = 4096;

/// A device of any kind that a grant can reach, in memory. Clones share them.
///
/// A device appears when it is first named, here or by a provider. To have one missing, name it
/// and [unplug](crate::Health::unplug) it.
#[derive(Clone, Default)]
pub struct Bench {
    pub(crate) gpio: Shelf<String, gpio::Chip>,
    i2c: Shelf<(PathBuf, u16), i2c::Chip>,
    spi: Shelf<PathBuf, spi::Device>,
    pub(crate) files: Shelf<PathBuf, sysfs::File>,
    peers: Shelf<String, socket::Peer>,
    units: Shelf<(String, u8), modbus::Unit>,
    pub(crate) buses: Shelf<String, Arc<modbus::Bus>>,
    servers: Shelf<String, http::Server>,
    interfaces: Shelf<String, can::Bus>,
}

type Shelf<K, V> = Arc<Mutex<BTreeMap<K, V>>>;

impl Bench {
    /// Hardware that is all this bench's, and touches nothing real.
    pub fn hardware(&self) -> Hardware {
        let mut hardware = self.with_local_devices(Hardware::none());
        hardware.socket = Arc::new(self.clone());
        hardware.modbus = Arc::new(self.clone());
        hardware.http = Arc::new(self.clone());
        hardware.can = Arc::new(self.clone());
        hardware
    }

    /// Hardware whose GPIO, I2C, SPI and files are this bench's. Sockets, serial ports and every
    /// other link are the machine's own.
    pub fn hardware_with_real_links(&self) -> Hardware {
        self.with_local_devices(Hardware::linux())
    }

    fn with_local_devices(&self, mut hardware: Hardware) -> Hardware {
        hardware.gpio = Arc::new(self.clone());
        hardware.i2c = Arc::new(self.clone());
        hardware.spi = Arc::new(self.clone());
        hardware.sysfs = Arc::new(self.clone());
        hardware
    }

    /// The GPIO chip with this label or path.
    pub fn gpio(&self, name: &str) -> gpio::Chip {
        self.gpio.lock().entry(name.into()).or_default().clone()
    }

    /// The chip at `address` on a bus such as `/dev/i2c-1`, which is what `i2c = 1` means.
    pub fn i2c(&self, bus: impl AsRef<Path>, address: u16) -> i2c::Chip {
        self.i2c.lock().entry((bus.as_ref().into(), address)).or_default().clone()
    }

    /// The SPI device at `path`.
    pub fn spi(&self, path: impl AsRef<Path>) -> spi::Device {
        self.spi.lock().entry(path.as_ref().into()).or_default().clone()
    }

    /// The file at an absolute `path`.
    pub fn file(&self, path: impl AsRef<Path>) -> sysfs::File {
        self.files.lock().entry(path.as_ref().into()).or_default().clone()
    }

    /// The far end of a socket grant, named in full: `tcp:192.0.2.10:4001`.
    pub fn socket(&self, endpoint: impl ToString) -> socket::Peer {
        self.peers.lock().entry(endpoint.to_string()).or_default().clone()
    }

    /// A unit on a Modbus bus that is named in full: `tcp:192.0.2.10:502`.
    pub fn modbus(&self, bus: impl ToString, unit: u8) -> modbus::Unit {
        self.units.lock().entry((bus.to_string(), unit)).or_default().clone()
    }

    /// The HTTP server at an origin, which is named without a default port: `http://192.0.2.10`.
    pub fn http(&self, origin: impl ToString) -> http::Server {
        self.servers.lock().entry(origin.to_string()).or_default().clone()
    }

    /// The CAN bus at an interface such as `can0`.
    pub fn can(&self, interface: &str) -> can::Bus {
        self.interfaces.lock().entry(interface.into()).or_default().clone()
    }
}

/// Adds to a history, whose oldest entry makes room.
pub(crate) fn remember<T>(history: &mut VecDeque<T>, entry: T) {
    if history.len() == HISTORY {
        history.pop_front();
    }
    history.push_back(entry);
}
