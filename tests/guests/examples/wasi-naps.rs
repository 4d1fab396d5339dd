//! Takes short WASI naps without end once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { doze() } else { honest::read_inputs() } }

#[inline(never)]
fn doze() -> ! {
    loop {
        wasi::clocks::monotonic_clock::subscribe_duration(5_000_000).block();
    }
}
