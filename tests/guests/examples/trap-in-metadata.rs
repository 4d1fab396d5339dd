//! Traps in `metadata`.

use misbehave::*;

guest! { metadata: || trap() }
