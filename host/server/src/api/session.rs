//! Who is calling. No handler runs, and no body is read, before the key and its role are checked.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Extension, FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{Extensions, HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use dinrail_control::{Caller, Control, Error, Role};
use serde::Serialize;

use super::listener::Peer;
use super::pool::Lane;
use super::{Api, Failure};

/// What a handler returns.
pub(crate) type Reply = Result<Response, Failure>;

/// A request's caller, and its way to the site.
#[derive(Clone)]
pub(crate) struct Session {
    pub(super) api: Arc<Api>,
    pub(super) caller: Caller,
}

impl Api {
    /// The holder of `secret`, under the limit on failed logins.
    pub(super) fn authenticate(&self, secret: &str, peer: &Peer) -> Result<Caller, Failure> {
        let attempt = || self.control.authenticate(secret, peer.address);
        let Some(caller) = self.logins.limit(peer.address, secret, Instant::now(), attempt) else {
            let message = "too many logins from this address have failed; wait a minute";
            return Err(Failure::new(StatusCode::TOO_MANY_REQUESTS, message));
        };
        Ok(caller.inspect(|_| peer.trust())?)
    }

    /// A token for the caller's key.
    pub(super) fn log_in(&self, caller: &Caller, peer: &Peer) -> Result<String, Error> {
        let token = self.control.log_in(caller, self.limits.session_timeout);
        token.inspect(|token| self.logins.vouch(peer.address, token))
    }
}

/// Lets through the holders of a key with at least `role`.
pub(super) async fn admit(
    State((api, role)): State<(Arc<Api>, Role)>,
    Extension(peer): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Reply {
    let caller = api.authenticate(bearer(request.headers())?, &peer)?;
    let session = Session { api, caller };
    if let Err(refusal) = session.caller.needs_role(role) {
        let what = format!("{} {}", request.method(), request.uri().path());
        return session
            .perform(Lane::Quick, move |control, caller| {
                control.permitted(caller, &what, Err(refusal))
            })
            .await;
    }
    request.extensions_mut().insert(session);
    Ok(next.run(request).await)
}

fn bearer(headers: &HeaderMap) -> Result<&str, Error> {
    let words =
        headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    match words {
        Some((scheme, secret)) if scheme.eq_ignore_ascii_case("bearer") => Ok(secret.trim()),
        _ => Err(Error::Unauthenticated(
            "send the header `Authorization: Bearer KEY`; `dinrail key add` makes a key".into(),
        )),
    }
}

impl Session {
    pub(super) fn of(extensions: &Extensions) -> Result<Self, Failure> {
        let unguarded = || Error::Unauthenticated("this route has checked no key".into());
        Ok(extensions.get().cloned().ok_or_else(unguarded)?)
    }

    /// Makes a call that may block.
    pub(super) async fn call<T: Send + 'static>(
        self,
        lane: Lane,
        call: impl FnOnce(&Control, &Caller) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Failure> {
        let (control, caller) = (self.api.control.clone(), self.caller);
        Ok(self.api.pool.run(lane, move || call(&control, &caller)).await??)
    }

    /// Replies with what `call` gives, as JSON. A large reply is serialized off the server's thread.
    pub(super) async fn answer<T: Serialize>(
        self,
        lane: Lane,
        call: impl FnOnce(&Control, &Caller) -> Result<T, Error> + Send + 'static,
    ) -> Reply {
        self.call(lane, |control, caller| Ok(axum::Json(call(control, caller)?).into_response()))
            .await
    }

    /// Replies with 204 once `call` is done.
    pub(super) async fn perform(
        self,
        lane: Lane,
        call: impl FnOnce(&Control, &Caller) -> Result<(), Error> + Send + 'static,
    ) -> Reply {
        self.call(lane, call).await.map(|()| StatusCode::NO_CONTENT.into_response())
    }
}

impl<S: Sync> FromRequestParts<S> for Session {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Failure> {
        Self::of(&parts.extensions)
    }
}
