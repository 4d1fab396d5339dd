//! Traps in `initialize`.

use misbehave::*;

guest! { initialize: || trap() }
