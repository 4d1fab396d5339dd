//! Runs sandboxed WebAssembly I/O providers inside a PLC scan.
#![allow(dead_code, unused_imports)]

mod bindings;
pub mod grant;
pub mod limits;
pub mod site;
mod time;
