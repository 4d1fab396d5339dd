//! `dinrail:io/gpio`.

use wasmtime::component::{HasSelf, Linker, Resource};

use super::{Access, Edge, Handle, Input};
use crate::bindings::imports::gpio::{self, Output};
use crate::grant::{Context, Result};

pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    gpio::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

impl gpio::Host for Context {}

impl gpio::HostLines for Context {
    fn open(
        &mut self,
        grant: String,
        inputs: Vec<Input>,
        outputs: Vec<Output>,
    ) -> Result<Resource<Handle>> {
        let handle = self.grant::<Access>(&grant)?.open(&self.call, inputs, &outputs)?;
        self.keep(handle)
    }

    fn read(&mut self, lines: Resource<Handle>) -> Result<u64> {
        let (lines, call) = self.handle(&lines)?;
        lines.read(call)
    }

    fn write(&mut self, lines: Resource<Handle>, levels: u64, mask: u64) -> Result<()> {
        let (lines, call) = self.handle(&lines)?;
        lines.write(call, levels, mask)
    }

    fn pwm(&mut self, lines: Resource<Handle>, offset: u32, hertz: f64, duty: f64) -> Result<()> {
        let (lines, call) = self.handle(&lines)?;
        lines.pwm(call, offset, hertz, duty)
    }

    fn take_edges(&mut self, lines: Resource<Handle>) -> Result<(Vec<Edge>, u32)> {
        let (lines, call) = self.handle(&lines)?;
        lines.take_edges(call)
    }

    fn drop(&mut self, lines: Resource<Handle>) -> wasmtime::Result<()> {
        self.close(lines)
    }
}
