//! Traps in `validate`.

use misbehave::*;

guest! { validate: |_| trap() }
