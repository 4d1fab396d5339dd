//! The `http` and `can` interfaces. A plugin may import them, and every use is refused clearly.

use wasmtime::component::{HasSelf, Linker, Resource};

use super::{Context, DeviceError, Result};
use crate::bindings::imports::{can, http};

pub(super) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    http::add_to_linker::<T, HasSelf<Context>>(linker, context)?;
    can::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

impl Context {
    fn absent(&self, kind: &str) -> DeviceError {
        self.call.refuse(format!("this version of dinrail has no {kind} grants"))
    }
}

impl http::Host for Context {
    fn send(&mut self, _: String, _: http::Request) -> Result<http::Response> {
        Err(self.absent("http"))
    }
}

impl can::Host for Context {}

impl can::HostBus for Context {
    fn open(&mut self, _: String) -> Result<Resource<can::Bus>> {
        Err(self.absent("can"))
    }

    fn send(&mut self, _: Resource<can::Bus>, _: can::Frame) -> Result<()> {
        Err(self.absent("can"))
    }

    fn take_frames(&mut self, _: Resource<can::Bus>) -> Result<(Vec<can::Frame>, u32)> {
        Err(self.absent("can"))
    }

    fn drop(&mut self, _: Resource<can::Bus>) -> wasmtime::Result<()> {
        Ok(())
    }
}
