//! The benchmark's provider as an Extism plugin. It passes raw bytes, Extism's cheapest encoding.

#[path = "../../board.rs"]
mod board;

use board::Image;
use extism_pdk::{FnResult, plugin_fn};

#[link(wasm_import_module = "extism:host/user")]
unsafe extern "C" {
    safe fn device_read() -> u64;
    safe fn device_write(word: u64);
}

#[plugin_fn]
pub fn read_inputs() -> FnResult<Vec<u8>> {
    Ok(Image::of_word(device_read()).to_bytes().into())
}

#[plugin_fn]
pub fn write_outputs(bytes: Vec<u8>) -> FnResult<()> {
    device_write(Image::from_bytes(&bytes).word());
    Ok(())
}
