//! EVA ICS 3's words for items, which its API and its device templates share.
//!
//! Nothing is kept in those words: each property is read from, and written to, the site file's keys.

mod binding;
mod devices;
mod forms;
pub mod loose;
mod options;
mod props;
mod templates;

pub use devices::Deployment;
pub use options::{configuration, logic_keys, options};
pub use props::{changed_props, item_id, props};
pub use templates::{Notation, Template, Templates};

pub use crate::limits::check_size;

/// A JSON object: a table of the site file, or EVA's properties.
pub type Table = serde_json::Map<String, serde_json::Value>;
