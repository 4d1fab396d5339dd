//! Calls WASI's `exit` once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { leave() } else { honest::read_inputs() } }

#[inline(never)]
fn leave() -> Result<Inputs> {
    wasi::cli::exit::exit(Ok(()));
    honest::read_inputs()
}
