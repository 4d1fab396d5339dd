//! Takes WASI handles without end once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { hoard() } else { honest::read_inputs() } }

#[inline(never)]
fn hoard() -> ! {
    loop {
        std::mem::forget(wasi::cli::stdout::get_stdout());
    }
}
