//! Returns a million analog values once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { inflate() } else { honest::read_inputs() } }

#[inline(never)]
fn inflate() -> Result<Inputs> {
    Ok(Inputs { analog: vec![0.0; 1 << 20], ..honest::read_inputs()? })
}
