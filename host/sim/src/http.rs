//! Simulated HTTP servers. No socket is opened, and no secret or certificate is read.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use dinrail_host::grant::Result;
use dinrail_host::grant::http;
pub use dinrail_host::grant::http::{Request, Response};
use parking_lot::Mutex;

use crate::bench::remember;
use crate::health::Use;
use crate::hook::Hook;
use crate::{Bench, Health};

/// Whatever is at an origin. Until it is told otherwise, it answers each request with 200.
/// Clones share it.
#[derive(Clone, Default)]
pub struct Server {
    state: Arc<Mutex<State>>,
    health: Health,
    on_request: Hook<OnRequest>,
}

type OnRequest = dyn FnMut(&Request) -> Result<Response> + Send;

#[derive(Default)]
struct State {
    history: VecDeque<Request>,
    newest: String,
    /// The body of each answer, for a server with no model.
    reply: String,
    model: Option<Box<dyn Any + Send>>,
}

/// A reply with no headers.
pub fn response(status: u16, body: impl Into<Vec<u8>>) -> Response {
    Response { status, headers: Vec::new(), body: body.into() }
}

impl Server {
    /// Has `answer` serve each request. Its error stands for a broken link, such as a timeout.
    pub fn on_request(&self, answer: impl FnMut(&Request) -> Result<Response> + Send + 'static) {
        self.on_request.set(Box::new(answer));
    }

    /// Serves one request, as if it came from another client.
    pub fn serve(&self, request: &Request) -> Result<Response> {
        self.health.enter(if request.method == "GET" { Use::Read } else { Use::Write })?;
        {
            let Request { method, path_and_query, body, .. } = request;
            let shown = format!("{method} {path_and_query} {}", String::from_utf8_lossy(body));
            let mut state = self.state.lock();
            state.newest = shown.trim_end().into();
            remember(&mut state.history, request.clone());
        }
        let answer = self.on_request.call(|answer| answer(request));
        answer.unwrap_or_else(|| Ok(response(200, self.reply())))
    }

    /// The requests since the last call, oldest first.
    pub fn take_requests(&self) -> Vec<Request> {
        self.state.lock().history.drain(..).collect()
    }

    /// Makes it fail.
    pub fn health(&self) -> &Health {
        &self.health
    }

    /// The model that all of this server's providers share. `make` gives the first of them one.
    pub(crate) fn model<T: Any + Clone + Send>(&self, make: impl FnOnce() -> T) -> T {
        let known = self.state.lock().model.as_ref().and_then(|it| it.downcast_ref::<T>().cloned());
        known.unwrap_or_else(|| {
            let model = make();
            self.state.lock().model = Some(Box::new(model.clone()));
            model
        })
    }

    pub(crate) fn newest(&self) -> String {
        self.state.lock().newest.clone()
    }

    pub(crate) fn reply(&self) -> String {
        self.state.lock().reply.clone()
    }

    pub(crate) fn set_reply(&self, reply: String) {
        self.state.lock().reply = reply;
    }
}

impl http::Backend for Bench {
    fn client(&self, server: &http::Server) -> Box<dyn http::Client> {
        Box::new(self.http(server))
    }
}

impl http::Client for Server {
    fn exchange(&self, request: &Request, _: Instant) -> Result<Response> {
        self.serve(request)
    }
}
