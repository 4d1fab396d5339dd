//! Items and actions: through the binary, and through the control layer for what only an API reaches.

mod layer;
mod shell;
mod site_file;

/// Each output is looped back to the input of its number.
const BENCH: &str = r#"
[provider.io]
plugin = "virtual"
budget = "1s"
timeout = "30s"
stale-after = "60s"
safe = { do7 = true }
config = { analog-inputs = 4, analog-outputs = 2 }
"#;
