//! Traps in `config-schema`.

use misbehave::*;

guest! { config_schema: || trap() }
