//! Traps in `command`.

use misbehave::*;

guest! { command: |_| trap() }
