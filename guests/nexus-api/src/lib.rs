//! What the REST services of a NOREYA NEXUS have in common: the index with its version and
//! sessions, the form of an error, and the grant that reaches one module.

mod grant;
mod module;
mod readings;

pub use grant::Grant;
pub use module::{Address, Module, Reply};
pub use readings::{Reading, Readings};

use dinrail_sdk::{Value, json};

/// A `POST` to one module: its route below the slot, and its body.
pub type Post = (&'static str, Value);

/// The `POST` of one of the routes that reset something.
pub fn reset(route: &'static str) -> Post {
    (route, json!({ "reset": "yes" }))
}

const GRANT: &str = "link";
const MACHINE_ID: &str = "/nexus-machine-id";
