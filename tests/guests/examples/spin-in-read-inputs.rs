//! Spins in `read-inputs` once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { spin() } else { honest::read_inputs() } }
