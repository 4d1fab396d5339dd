//! How an `http` grant reaches its server. Nothing here checks a scope.

use std::sync::Arc;
use std::time::Instant;

use super::{Request, Response, Server};
use crate::grant::{Rehearsal, Result};

/// Makes clients.
pub trait Backend: Send + Sync {
    /// A client for one grant. Nothing is opened yet.
    fn client(&self, server: &Server) -> Box<dyn Client>;
}

/// Talks to one server, from several threads at once.
pub trait Client: Send + Sync {
    /// Sends `request` and reads the whole reply, whatever its status. What is left of a request
    /// that fails must not arrive later.
    fn exchange(&self, request: &Request, deadline: Instant) -> Result<Response>;
}

impl Backend for Arc<Rehearsal> {
    fn client(&self, _: &Server) -> Box<dyn Client> {
        Box::new(self.clone())
    }
}

impl Client for Arc<Rehearsal> {
    fn exchange(&self, request: &Request, _: Instant) -> Result<Response> {
        match request.method.as_str() {
            "GET" | "HEAD" => {
                self.answer(Response { status: 200, headers: Vec::new(), body: Vec::new() })
            }
            _ => Ok(Response { status: 204, headers: Vec::new(), body: Vec::new() }),
        }
    }
}
