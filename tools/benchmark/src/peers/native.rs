//! A shared library, called directly: what PLC runtimes do today.

use anyhow::Result;
use libloading::Library;

use super::{Contender, DEVICE};
use crate::Setup;
use crate::board::Image;

pub struct Native {
    read: extern "C" fn(extern "C" fn() -> u64, &mut Image),
    write: extern "C" fn(extern "C" fn(u64), &Image),
    _library: Library,
}

impl Native {
    #[allow(unsafe_code)]
    pub fn new(setup: &Setup) -> Result<Self> {
        // SAFETY: the library is our own, has no initializers, and exports these two with these types.
        unsafe {
            let library = Library::new(setup.peers.join("libbench_native.so"))?;
            Ok(Self {
                read: *library.get(b"read_inputs")?,
                write: *library.get(b"write_outputs")?,
                _library: library,
            })
        }
    }
}

extern "C" fn device_read() -> u64 {
    DEVICE.read()
}

extern "C" fn device_write(word: u64) {
    DEVICE.write(word);
}

impl Contender for Native {
    fn cycle(&mut self) -> Result<()> {
        let mut image = Image::default();
        (self.read)(device_read, &mut image);
        (self.write)(device_write, &image);
        Ok(())
    }
}
