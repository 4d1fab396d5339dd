//! Grows its memory without end once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { hoard() } else { honest::read_inputs() } }

#[inline(never)]
fn hoard() -> ! {
    loop {
        core::arch::wasm32::memory_grow(0, 64);
    }
}
