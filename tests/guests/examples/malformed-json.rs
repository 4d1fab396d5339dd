//! Returns a default configuration of 100,000 opening brackets.

use misbehave::*;

guest! { default_config: || "[".repeat(100_000) }
