//! Returns analog values that it has no channels for once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { invent() } else { honest::read_inputs() } }

#[inline(never)]
fn invent() -> Result<Inputs> {
    Ok(Inputs { analog: vec![1.0; 3], ..honest::read_inputs()? })
}
