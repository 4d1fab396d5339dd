//! The `http` grant: some requests to one origin.
//!
//! What goes on the wire is the normalised request that was checked, never the guest's spelling of
//! it. The origin, TLS and credentials are added below the check, where no guest can see them.

mod access;
mod auth;
mod backend;
mod headers;
mod hostcalls;
mod linux;
mod node;
mod route;
mod safe;
mod scope;
mod server;
#[cfg(test)]
mod tests;
mod transport;

pub use crate::bindings::imports::http::{Request, Response};
pub(crate) use access::Access;
pub use backend::{Backend, Client};
pub(crate) use hostcalls::add_to_linker;
pub(crate) use linux::Linux;
pub use node::Node;
pub use scope::Scope;
pub use server::Server;
