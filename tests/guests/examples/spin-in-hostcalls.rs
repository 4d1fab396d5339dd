//! Switches its relay on again and again once triggered, and never returns.

use misbehave::*;

guest! { read_inputs: || if triggered() { hammer() } else { honest::read_inputs() } }

#[inline(never)]
fn hammer() -> ! {
    loop {
        let _ = honest::set_relay(true);
    }
}
