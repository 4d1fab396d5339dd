//! An Extism plugin, through Extism's own library and its C interface.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::ptr::{null, null_mut};

use anyhow::{Result, ensure};
use libloading::Library;

use super::{Contender, DEVICE};
use crate::Setup;
use crate::board::Image;

const I64: u32 = 1;

/// `ExtismVal`, of the one type that is used here.
#[repr(C)]
struct Value {
    kind: u32,
    bits: u64,
}

type Opaque = *mut c_void;
type HostFunction = extern "C" fn(Opaque, *const Value, u64, *mut Value, u64, Opaque);
type NewFunction = unsafe extern "C" fn(
    *const c_char,
    *const u32,
    u64,
    *const u32,
    u64,
    HostFunction,
    Opaque,
    Opaque,
) -> Opaque;
type NewPlugin =
    unsafe extern "C" fn(*const u8, u64, *const Opaque, u64, bool, *mut *mut c_char) -> Opaque;

pub struct Extism {
    plugin: Opaque,
    call: unsafe extern "C" fn(Opaque, *const c_char, *const u8, u64) -> i32,
    output: unsafe extern "C" fn(Opaque) -> *const u8,
    output_length: unsafe extern "C" fn(Opaque) -> u64,
}

extern "C" fn device_read(
    _: Opaque,
    _: *const Value,
    _: u64,
    results: *mut Value,
    _: u64,
    _: Opaque,
) {
    // SAFETY: it is registered with one result, for which Extism passes room.
    unsafe { results.write(Value { kind: I64, bits: DEVICE.read() }) }
}

extern "C" fn device_write(
    _: Opaque,
    arguments: *const Value,
    _: u64,
    _: *mut Value,
    _: u64,
    _: Opaque,
) {
    // SAFETY: it is registered with one argument, which Extism passes.
    DEVICE.write(unsafe { (*arguments).bits });
}

impl Extism {
    pub fn new(setup: &Setup) -> Result<Self> {
        let wasm = std::fs::read(setup.peers.join("bench_extism.wasm"))?;
        // SAFETY: the types are those of extism.h, and the library stays loaded for good.
        unsafe {
            let library =
                Box::leak(Box::new(Library::new(setup.peers.join("extism_sys/libextism_sys.so"))?));
            let new_function = *library.get::<NewFunction>(b"extism_function_new")?;
            let functions = [
                new_function(
                    c"device_read".as_ptr(),
                    null(),
                    0,
                    &I64,
                    1,
                    device_read,
                    null_mut(),
                    null_mut(),
                ),
                new_function(
                    c"device_write".as_ptr(),
                    &I64,
                    1,
                    null(),
                    0,
                    device_write,
                    null_mut(),
                    null_mut(),
                ),
            ];
            let (new_plugin, mut error) =
                (*library.get::<NewPlugin>(b"extism_plugin_new")?, null_mut());
            let plugin = new_plugin(
                wasm.as_ptr(),
                wasm.len() as u64,
                functions.as_ptr(),
                2,
                false,
                &raw mut error,
            );
            ensure!(!plugin.is_null(), "Extism refused the plugin: {:?}", CStr::from_ptr(error));
            Ok(Self {
                plugin,
                call: *library.get(b"extism_plugin_call")?,
                output: *library.get(b"extism_plugin_output_data")?,
                output_length: *library.get(b"extism_plugin_output_length")?,
            })
        }
    }
}

impl Contender for Extism {
    fn cycle(&mut self) -> Result<()> {
        // SAFETY: the plugin is live, and its output is copied, at its stated length, before the next call.
        unsafe {
            let read = (self.call)(self.plugin, c"read_inputs".as_ptr(), [0].as_ptr(), 0);
            ensure!(
                read == 0 && (self.output_length)(self.plugin) == Image::BYTES as u64,
                "read_inputs failed"
            );
            let bytes = Image::from_bytes(std::slice::from_raw_parts(
                (self.output)(self.plugin),
                Image::BYTES,
            ))
            .to_bytes();
            let written = (self.call)(
                self.plugin,
                c"write_outputs".as_ptr(),
                bytes.as_ptr(),
                bytes.len() as u64,
            );
            ensure!(written == 0, "write_outputs failed");
        }
        Ok(())
    }
}
