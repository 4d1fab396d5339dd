//! `dinrail:io/http`.

use wasmtime::component::{HasSelf, Linker};

use super::{Access, Request, Response};
use crate::bindings::imports::http;
use crate::grant::{Context, Result};

pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    http::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

impl http::Host for Context {
    fn send(&mut self, grant: String, request: Request) -> Result<Response> {
        self.grant::<Access>(&grant)?.send(&self.call, request)
    }
}
