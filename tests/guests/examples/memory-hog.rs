//! Grows its memory without end once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { hoard() } else { honest::read_inputs() } }

#[inline(never)]
fn hoard() -> ! {
    loop {
        // In large steps: moving a memory takes CPU time, and the budget must not stop it first.
        #[cfg(target_arch = "wasm32")]
        core::arch::wasm32::memory_grow(0, 768);
        std::hint::spin_loop();
    }
}
