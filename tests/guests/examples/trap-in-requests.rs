//! Traps in `requests`.

use misbehave::*;

guest! { requests: || trap() }
