//! Traps in `read-inputs` once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { trap() } else { honest::read_inputs() } }
