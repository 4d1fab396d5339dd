//! Returns no value for its input once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { omit() } else { honest::read_inputs() } }

#[inline(never)]
fn omit() -> Result<Inputs> {
    Ok(Inputs { digital: Vec::new(), ..honest::read_inputs()? })
}
