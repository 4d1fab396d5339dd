//! Polls a WASI timer of an hour once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { wait() } else { honest::read_inputs() } }

#[inline(never)]
fn wait() -> Result<Inputs> {
    wasi::io::poll::poll(&[&wasi::clocks::monotonic_clock::subscribe_duration(3_600_000_000_000)]);
    honest::read_inputs()
}
