//! Traps in `write-outputs` once triggered.

use misbehave::*;

guest! { write_outputs: |values| if triggered() { trap() } else { honest::write_outputs(values) } }
