//! Spins in `command`.

use misbehave::*;

guest! { command: |_| spin() }
