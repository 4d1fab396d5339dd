//! `dinrail:io/spi`.

use wasmtime::component::{HasSelf, Linker, Resource};

use super::{Access, Handle, Operation};
use crate::bindings::imports::spi;
use crate::grant::{Context, Result};

pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    spi::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

impl spi::Host for Context {}

impl spi::HostDevice for Context {
    fn open(&mut self, grant: String, mode: u8, hertz: u32) -> Result<Resource<Handle>> {
        let handle = self.grant::<Access>(&grant)?.open(&self.call, mode, hertz)?;
        self.keep(handle)
    }

    fn transaction(
        &mut self,
        device: Resource<Handle>,
        operations: Vec<Operation>,
    ) -> Result<Vec<u8>> {
        let (device, call) = self.handle(&device)?;
        device.transaction(call, &operations)
    }

    fn drop(&mut self, device: Resource<Handle>) -> wasmtime::Result<()> {
        self.close(device)
    }
}
