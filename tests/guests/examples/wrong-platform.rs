//! Says that it runs only on Windows.

use misbehave::*;

guest! { metadata: || Description { platforms: vec!["win32".into()], ..honest::metadata() } }
