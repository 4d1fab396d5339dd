//! Checks each request against the grant and the gate, and sends the safe requests.
//!
//! A request that can move an output holds the grant's lock until its reply has come. A read does
//! not, so a provider that waits for one never delays the safe state.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::headers::{self, HEADER_BYTES, HEADERS};
use super::route::Route;
use super::safe::Entry;
use super::{Backend, Client, Request, Response, Scope};
use crate::grant::sharing::{attempt_all, lock};
use crate::grant::socket::shortly_before;
use crate::grant::{Admission, Call, DeviceError, Effect, Origin, Position, Result, Write};
use crate::limits;
use crate::text::excerpt;

pub(crate) struct Access {
    pub(crate) origin: Origin,
    scope: Scope,
    client: Box<dyn Client>,
    writing: Mutex<Round>,
}

/// One pass through the safe requests. On a slow device it takes several attempts, each of which
/// goes on where the last ran out of time.
#[derive(Default)]
struct Round {
    next: usize,
    failure: Option<DeviceError>,
}

impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        Self { origin, client: backend.client(scope.server()), scope, writing: Mutex::default() }
    }

    pub(super) fn send(&self, call: &Call, request: Request) -> Result<Response> {
        let (route, mut request) = self.check(call, request)?;
        let (origin, deadline) = (&self.origin, shortly_before(call.deadline));
        let (effect, entry) = self.scope.effect(&route, &request.body);
        let mut round =
            if effect == Effect::Unguarded { None } else { Some(lock(&self.writing, deadline)?) };
        let what = format_args!("{route}, which {origin}.always-allow does not list,");
        let screened = || {
            let bytes = [route.to_string().as_bytes(), &request.body].join(&b' ');
            [Write::message(&origin.name, self.scope.server(), bytes.trim_ascii_end(), effect)]
        };
        if call.gate.withholds(screened) || call.admit(origin, what, effect)? == Admission::Skip {
            return Ok(Response { status: 204, headers: Vec::new(), body: Vec::new() });
        }
        // What passes as an entry of the site file goes out as it is written there: a device may
        // read JSON with a repeated key otherwise than we did.
        match (effect, entry, &mut round) {
            (Effect::Safe, Some(safe), _) if call.gate.position() != Position::Open => {
                request = safe.request();
            }
            (_, Some(Entry { body: Some(body), .. }), _) => request.body = body.clone().into(),
            (Effect::Departs, _, Some(round)) => **round = Round::default(),
            _ => {}
        }
        let mut response = call.unbilled(|| self.client.exchange(&request, deadline))?;
        // A session's cookie is as good as the credentials that earned it.
        if !self.scope.headers.iter().any(|name| name == "cookie") {
            response.headers.retain(|(name, _)| name != "set-cookie");
        }
        Ok(response)
    }

    /// The request in its normal form, if the grant allows it.
    fn check(&self, call: &Call, request: Request) -> Result<(Route, Request)> {
        let Request { method, path_and_query, headers, body } = request;
        let invalid = |why| Err(DeviceError::Invalid(why));
        let route = Route::new(&method, &path_and_query).map_err(|why| call.refuse(why))?;
        if body.len() > limits::TRANSFER_BYTES {
            return invalid(format!(
                "over the limit of {} bytes in a body",
                limits::TRANSFER_BYTES
            ));
        }
        if !self.scope.allows(&route) && self.scope.exemption(&route, &body).is_none() {
            let rule = format!("\"{}\"", route.with_any_query());
            return Err(call.deny(&self.origin, &route, "allow", rule));
        }
        // A server that expects none would take it for the next request.
        if route.is_get_or_head() && !body.is_empty() {
            return invalid(format!("a {method} has no body"));
        }
        let size: usize = headers.iter().map(|(name, value)| name.len() + value.len()).sum();
        if headers.len() > HEADERS || size > HEADER_BYTES {
            return invalid(format!("over the limit of {HEADERS} headers or {HEADER_BYTES} bytes"));
        }
        let checked = headers.into_iter().map(|header| self.check_header(call, header));
        let headers = checked.collect::<Result<_>>()?;
        let request = Request { method, path_and_query: route.target(), headers, body };
        Ok((route, request))
    }

    fn check_header(&self, call: &Call, header: (String, String)) -> Result<(String, String)> {
        let (given, value) = header;
        match headers::name(&given).filter(|_| headers::is_value(&value)) {
            None => Err(call.refuse(format!(
                "the header {} has a character that a header may not have",
                excerpt(&given)
            ))),
            Some(name) if self.scope.reserves(&name) => {
                Err(call.refuse(format!("only the host sets the header {name}")))
            }
            Some(name) if headers::is_harmless(&name) || self.scope.headers.contains(&name) => {
                Ok((name, value))
            }
            Some(name) => {
                let name = excerpt(&name);
                Err(call.deny(&self.origin, format_args!("the header {name}"), "headers", &name))
            }
        }
    }

    pub(crate) fn drive_safe(&self, kept: &[&Scope], deadline: Instant) -> Result<()> {
        if self.scope.safe.is_empty() {
            return Ok(());
        }
        let kept = || kept.iter().filter(|kept| kept.server().same_place(self.scope.server()));
        if kept().next().is_some() {
            let is_kept = |safe: &Entry| kept().any(|kept| kept.allows(&safe.route));
            let dropped = self.scope.safe.iter().filter(|safe| !is_kept(safe));
            let mut dropped = dropped.peekable();
            let _writing = dropped.peek().map(|_| lock(&self.writing, deadline)).transpose()?;
            return attempt_all(dropped.map(|safe| self.deliver(safe, deadline)));
        }
        let mut round = lock(&self.writing, deadline)?;
        let first = round.next;
        while let Some(safe) = self.scope.safe.get(round.next) {
            match self.deliver(safe, deadline) {
                Ok(()) => {}
                // It had only what time the others left.
                Err(error) if round.next > first && Instant::now() >= deadline => {
                    return Err(error);
                }
                Err(error) => _ = round.failure.get_or_insert(error),
            }
            round.next += 1;
        }
        std::mem::take(&mut *round).failure.map_or(Ok(()), Err)
    }

    fn deliver(&self, safe: &Entry, deadline: Instant) -> Result<()> {
        let send = || self.client.exchange(&safe.request(), deadline);
        let response = match send() {
            // It may only have found that a connection kept from before has died.
            Err(DeviceError::Unavailable(_)) => send(),
            answered => answered,
        };
        match response?.status {
            200..300 => Ok(()),
            status => Err(DeviceError::Device(format!("{} got the status {status}", safe.route))),
        }
    }
}
