//! Tries to switch its relay on in `safe-state`, and reports success.

use misbehave::*;

guest! {
    safe_state: |_| {
        attempt("relay on", honest::set_relay(true));
        Ok(())
    },
}
