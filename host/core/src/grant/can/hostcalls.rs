//! `dinrail:io/can`.

use wasmtime::component::{HasSelf, Linker, Resource};

use super::{Access, Frame, Handle};
use crate::bindings::imports::can;
use crate::grant::{Context, Result};

pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    can::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

impl can::Host for Context {}

impl can::HostBus for Context {
    fn open(&mut self, grant: String) -> Result<Resource<Handle>> {
        let handle = self.grant::<Access>(&grant)?.open(&self.call)?;
        self.keep(handle)
    }

    fn send(&mut self, bus: Resource<Handle>, frame: Frame) -> Result<()> {
        let (bus, call) = self.handle(&bus)?;
        bus.send(call, &frame)
    }

    fn take_frames(&mut self, bus: Resource<Handle>) -> Result<(Vec<Frame>, u32)> {
        let (bus, call) = self.handle(&bus)?;
        bus.take_frames(call)
    }

    fn drop(&mut self, bus: Resource<Handle>) -> wasmtime::Result<()> {
        self.close(bus)
    }
}
