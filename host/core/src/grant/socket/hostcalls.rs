//! The `socket` interface.

use std::time::Duration;

use wasmtime::component::{HasSelf, Linker, Resource};

use super::{Access, Handle};
use crate::bindings::imports::socket;
use crate::grant::{Context, Result};

pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    socket::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

impl socket::Host for Context {}

impl socket::HostConnection for Context {
    fn open(&mut self, grant: String) -> Result<Resource<Handle>> {
        let handle = self.grant::<Access>(&grant)?.open(&self.call)?;
        self.keep(handle)
    }

    fn accept(&mut self, grant: String) -> Result<Option<Resource<Handle>>> {
        let handle = self.grant::<Access>(&grant)?.accept(&self.call)?;
        handle.map(|handle| self.keep(handle)).transpose()
    }

    fn send(&mut self, connection: Resource<Handle>, data: Vec<u8>) -> Result<()> {
        let (handle, call) = self.handle(&connection)?;
        handle.send(call, &data)
    }

    fn receive(
        &mut self,
        connection: Resource<Handle>,
        max: u32,
        wait_ms: u32,
    ) -> Result<Option<Vec<u8>>> {
        let (handle, call) = self.handle(&connection)?;
        handle.receive(call, max, Duration::from_millis(wait_ms.into()))
    }

    fn drop(&mut self, connection: Resource<Handle>) -> wasmtime::Result<()> {
        self.close(connection)
    }
}
