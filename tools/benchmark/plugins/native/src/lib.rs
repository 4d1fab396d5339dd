//! The benchmark's provider as a shared library.

#[allow(dead_code, reason = "each contender uses its own part")]
#[path = "../../board.rs"]
mod board;

use board::Image;

#[unsafe(no_mangle)]
extern "C" fn read_inputs(device_read: extern "C" fn() -> u64, inputs: &mut Image) {
    *inputs = Image::of_word(device_read());
}

#[unsafe(no_mangle)]
extern "C" fn write_outputs(device_write: extern "C" fn(u64), outputs: &Image) {
    device_write(outputs.word());
}
