//! Asks WASI for a terabyte of random bytes once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { hoard() } else { honest::read_inputs() } }

#[inline(never)]
fn hoard() -> Result<Inputs> {
    wasi::random::random::get_random_bytes(1 << 40);
    honest::read_inputs()
}
