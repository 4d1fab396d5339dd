//! The `gpio` grant.
#![allow(missing_docs, unused_variables)]

use std::{fmt, os::fd::OwnedFd, sync::Arc, time::Instant};

use serde::{Deserialize, Serialize};
use wasmtime::component::Linker;

use super::{Context, Opener, Origin, Rehearsal, Result, Rules, Unguarded};
use crate::site::{
    Problem,
    reader::{Field, Section},
};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Scope;
impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("gpio")
    }
}
impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        Err(target.problem("gpio grants are not built yet", "remove the grant"))
    }
    fn shared_output(&self, other: &Self) -> Option<String> {
        None
    }
    fn unguarded(&self) -> Option<Unguarded> {
        None
    }
    fn has_safe_values(&self) -> bool {
        false
    }
    fn includes(&self, other: &Self) -> bool {
        false
    }
    fn covers(&self, node: &super::Node) -> bool {
        false
    }
}
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Node {}
impl Node {
    pub(super) fn open(&self) -> Result<OwnedFd> {
        match *self {}
    }
}
pub trait Backend: Send + Sync {}
impl Backend for Arc<Rehearsal> {}
pub(crate) struct Linux;
impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self
    }
}
impl Backend for Linux {}
pub(crate) struct Access {
    pub(crate) origin: Origin,
}
impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        Self { origin }
    }
    pub(crate) fn drive_safe(&self, kept: Option<&Scope>, deadline: Instant) -> Result<()> {
        Ok(())
    }
}
pub struct Handle;
pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    Ok(())
}
