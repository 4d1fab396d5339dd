//! Grows its memory without end once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { hoard() } else { honest::read_inputs() } }

#[inline(never)]
fn hoard() -> ! {
    loop {
        std::hint::black_box(Vec::<u8>::with_capacity(4 << 20)).leak();
    }
}
