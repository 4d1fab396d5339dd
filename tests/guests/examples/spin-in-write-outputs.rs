//! Spins in `write-outputs` once triggered.

use misbehave::*;

guest! { write_outputs: |values| if triggered() { spin() } else { honest::write_outputs(values) } }
