//! Blocks on a WASI timer that never fires once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { wait() } else { honest::read_inputs() } }

#[inline(never)]
fn wait() -> Result<Inputs> {
    wasi::clocks::monotonic_clock::subscribe_duration(u64::MAX).block();
    honest::read_inputs()
}
