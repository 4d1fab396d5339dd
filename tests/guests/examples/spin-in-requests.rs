//! Spins in `requests`.

use misbehave::*;

guest! { requests: || spin() }
