//! `dinrail:io/sysfs`.

use wasmtime::component::{HasSelf, Linker, Resource};

use super::{Access, Handle};
use crate::bindings::imports::sysfs;
use crate::grant::{Context, Result};

pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    sysfs::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

impl sysfs::Host for Context {
    fn entries(&mut self, grant: String, directory: String) -> Result<Vec<String>> {
        self.grant::<Access>(&grant)?.entries(&self.call, &directory)
    }
}

impl sysfs::HostAttribute for Context {
    fn open(&mut self, grant: String, path: String) -> Result<Resource<Handle>> {
        let handle = self.grant::<Access>(&grant)?.open(&self.call, &path)?;
        self.keep(handle)
    }

    fn read(&mut self, attribute: Resource<Handle>) -> Result<Vec<u8>> {
        let (attribute, call) = self.handle(&attribute)?;
        attribute.read(call)
    }

    fn write(&mut self, attribute: Resource<Handle>, value: Vec<u8>) -> Result<()> {
        let (attribute, call) = self.handle(&attribute)?;
        attribute.write(call, &value)
    }

    fn drop(&mut self, attribute: Resource<Handle>) -> wasmtime::Result<()> {
        self.close(attribute)
    }
}
