//! Spins in `default-config`.

use misbehave::*;

guest! { default_config: || spin() }
