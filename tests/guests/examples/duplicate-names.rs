//! Declares an input with the name of its output.

use misbehave::*;

guest! {
    initialize: || Ok(Layout { digital_inputs: vec![honest::channel("relay")], ..honest::layout() }),
}
