//! Traps in `shutdown` once triggered.

use misbehave::*;

guest! { shutdown: || if triggered() { trap() } }
