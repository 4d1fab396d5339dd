//! Spins in `initialize`.

use misbehave::*;

guest! { initialize: || spin() }
