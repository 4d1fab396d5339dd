//! Traps in `default-config`.

use misbehave::*;

guest! { default_config: || trap() }
