//! Spins in `config-schema`.

use misbehave::*;

guest! { config_schema: || spin() }
