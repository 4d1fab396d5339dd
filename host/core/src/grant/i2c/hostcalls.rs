//! `dinrail:io/i2c`.

use wasmtime::component::{HasSelf, Linker, Resource};

use super::{Access, Handle, Operation};
use crate::bindings::imports::i2c;
use crate::grant::{Context, Result};

pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    i2c::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

impl i2c::Host for Context {}

impl i2c::HostDevice for Context {
    fn open(&mut self, grant: String, address: u16) -> Result<Resource<Handle>> {
        let handle = self.grant::<Access>(&grant)?.open(&self.call, address)?;
        self.keep(handle)
    }

    fn transaction(
        &mut self,
        device: Resource<Handle>,
        operations: Vec<Operation>,
    ) -> Result<Vec<u8>> {
        let (device, call) = self.handle(&device)?;
        device.transaction(call, operations)
    }

    fn drop(&mut self, device: Resource<Handle>) -> wasmtime::Result<()> {
        self.close(device)
    }
}
