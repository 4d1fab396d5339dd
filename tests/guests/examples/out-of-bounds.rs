//! Reads beyond its linear memory once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { stray() } else { honest::read_inputs() } }

#[inline(never)]
fn stray() -> Result<Inputs> {
    #[allow(unsafe_code)]
    // SAFETY: none is needed, since WebAssembly defines this as a trap.
    let _ = unsafe { std::ptr::without_provenance::<u32>(0xffff_fff0).read_volatile() };
    honest::read_inputs()
}
