//! EVA ICS 3's Universal Controller API: `/jrpc` and `/uc-api/<method>`.
//!
//! It keeps nothing. Both routes lead to [`perform`], which finds the method, checks the key and its
//! right, and has the method translate to the control layer. No parameter is ever logged.

mod call;
mod chart;
mod direct;
mod methods;
mod outcome;
mod rpc;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderMap, header};
use axum::routing::{any, post};
use base64::prelude::{BASE64_STANDARD, Engine};
use call::Call;
use dinrail_control::eva::{Table, loose};
use dinrail_control::items::Action;
use methods::Method;
use outcome::{Answer, Code, Outcome, Refusal};
use tokio::time::{Instant, sleep_until};

use super::Api;
use super::listener::Peer;
use super::pool::Lane;

/// How often a call that waits for an action looks at it. It holds no thread meanwhile.
const POLL: Duration = Duration::from_millis(20);

pub(super) fn routes(api: &Arc<Api>) -> Router {
    Router::new()
        .route("/jrpc", post(rpc::serve))
        .route("/uc-api/{method}", any(direct::serve))
        .with_state(api.clone())
}

/// One call, as either route has read it.
struct Asked {
    method: String,
    params: Table,
    /// A user and a password from the request's head, which only `login` takes.
    basic: Option<(String, String)>,
}

/// Has `finish` encode the outcome, which for a large one happens off the server's thread.
async fn perform<T: Send + 'static>(
    api: &Arc<Api>,
    peer: &Peer,
    asked: Asked,
    finish: impl Fn(Outcome) -> T + Clone + Send + 'static,
) -> T {
    let (method, call) = match admit(api, peer, asked) {
        Ok(admitted) => admitted,
        Err(refusal) => return finish(Err(refusal)),
    };
    // One that will be refused must not take a thread from those that are slow.
    let lane = if method.right.check(&call.caller).is_ok() { method.lane } else { Lane::Quick };
    let encode = finish.clone();
    let done = api.pool.run(lane, move || match method.invoke(&call) {
        Ok(Answer::Action(action, wait)) => Err(Box::new((call, *action, wait))),
        outcome => Ok(encode(outcome)),
    });
    match done.await {
        Ok(Ok(encoded)) => encoded,
        Ok(Err(begun)) => {
            let (call, action, wait) = *begun;
            finish(Ok(Answer::Action(follow(call, action, wait).await.into(), Duration::ZERO)))
        }
        Err(failure) => finish(Err(failure.into())),
    }
}

/// The method is looked up before the key, as in EVA.
fn admit(api: &Arc<Api>, peer: &Peer, asked: Asked) -> Result<(&'static Method, Call), Refusal> {
    let Asked { method, mut params, basic } = asked;
    let method = Method::named(&method)?;
    let mut take =
        |name| params.remove(name).as_ref().and_then(loose::text).filter(|it| !it.is_empty());
    let mut secret = take("k");
    if method.name == "login" {
        let (token, password) = (take("a"), take("p"));
        secret = token.or(secret).or(password);
        if let (None, Some((user, password))) = (&secret, basic) {
            params.insert("u".into(), user.into());
            secret = Some(password);
        }
    }
    let no_key = || Refusal::new(Code::Denied, "send a key in k; `dinrail key add` makes one");
    let secret = secret.ok_or_else(no_key)?;
    let caller = api.authenticate(&secret, peer)?;
    Ok((method, Call { api: api.clone(), peer: peer.clone(), caller, secret, params }))
}

/// The action once it has ended, or as far as it has come after `wait`.
async fn follow(call: Call, mut action: Action, wait: Duration) -> Action {
    let (call, until) = (Arc::new(call), Instant::now() + wait);
    while !action.status.is_final() && Instant::now() < until {
        sleep_until(until.min(Instant::now() + POLL)).await;
        let (own, id) = (call.clone(), action.id);
        match call.api.pool.run(Lane::Quick, move || own.control().action(&own.caller, id)).await {
            Ok(Ok(latest)) => action = latest,
            Ok(Err(_forgotten)) => break,
            Err(_busy) => {}
        }
    }
    action
}

fn basic_credentials(headers: &HeaderMap) -> Option<(String, String)> {
    let (scheme, encoded) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let pair = BASE64_STANDARD.decode(encoded.trim()).ok()?;
    let (user, password) = str::from_utf8(&pair).ok()?.split_once(':')?;
    scheme.eq_ignore_ascii_case("basic").then(|| (user.into(), password.into()))
}

/// The `Content-Type` in lower case, without its parameters.
fn media_type(headers: &HeaderMap) -> String {
    let whole = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    whole.and_then(|whole| whole.split(';').next()).unwrap_or_default().trim().to_lowercase()
}
