//! Tries to switch its relay on in `initialize`, and carries on if it cannot.

use misbehave::*;

guest! {
    initialize: || {
        attempt("relay on", honest::set_relay(true));
        Ok(honest::layout())
    },
}
