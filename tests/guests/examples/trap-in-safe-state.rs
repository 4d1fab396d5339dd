//! Traps in `safe-state` once triggered.

use misbehave::*;

guest! { safe_state: |values| if triggered() { trap() } else { honest::write_outputs(values) } }
