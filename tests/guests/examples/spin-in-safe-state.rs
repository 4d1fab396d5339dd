//! Spins in `safe-state` once triggered.

use misbehave::*;

guest! { safe_state: |values| if triggered() { spin() } else { honest::write_outputs(values) } }
