//! Declares 20,000 inputs.

use misbehave::*;

guest! {
    initialize: || {
        let digital_inputs = (0..20_000).map(|n| honest::channel(&format!("i{n}"))).collect();
        Ok(Layout { digital_inputs, ..honest::layout() })
    },
}
