//! Spins in `metadata`.

use misbehave::*;

guest! { metadata: || spin() }
