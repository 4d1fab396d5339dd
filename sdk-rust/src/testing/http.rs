//! A scripted HTTP origin.

use super::{Bench, Scripted};
use crate::http::{Request, Response};

type Responder = Box<dyn FnMut(&Request) -> Response>;

/// A server. It answers 404 until told otherwise.
#[derive(Default)]
pub struct HttpServer {
    responder: Option<Responder>,
    requests: Vec<Request>,
}

impl Bench {
    /// The server behind an `http` grant.
    pub fn http(&self, grant: &str) -> Scripted<HttpServer> {
        self.grant(grant)
    }
}

impl Scripted<HttpServer> {
    /// Sets how the server answers.
    pub fn respond(&self, responder: impl FnMut(&Request) -> Response + 'static) {
        self.state().responder = Some(Box::new(responder));
    }

    /// The requests since the last call.
    pub fn take_requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.state().requests)
    }
}

pub mod host {
    use super::{HttpServer, Request, Response, Scripted};

    pub fn send(grant: &str, request: &Request) -> crate::Result<Response> {
        let server = Scripted::<HttpServer>::behind(grant)?;
        let mut server = server.access()?;
        server.requests.push(request.clone());
        let response = server.responder.as_mut().map(|responder| responder(request));
        Ok(response.unwrap_or(Response { status: 404, headers: Vec::new(), body: Vec::new() }))
    }
}
