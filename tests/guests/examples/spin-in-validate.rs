//! Spins in `validate`.

use misbehave::*;

guest! { validate: |_| spin() }
