//! Recurses without end once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { descend() } else { honest::read_inputs() } }

#[inline(never)]
fn descend() -> Result<Inputs> {
    std::hint::black_box(recurse(1));
    honest::read_inputs()
}

/// It keeps nothing in linear memory, so it is the native stack that runs out.
#[inline(never)]
fn recurse(depth: u32) -> u32 {
    if depth == 0 { 1 } else { recurse(depth + 1).rotate_left(depth) ^ recurse(depth + 2) }
}
