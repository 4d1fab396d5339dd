//! Declares a channel with a name of 100,000 letters.

use misbehave::*;

guest! {
    initialize: || {
        let digital_inputs = vec![honest::channel(&"x".repeat(100_000))];
        Ok(Layout { digital_inputs, ..honest::layout() })
    },
}
