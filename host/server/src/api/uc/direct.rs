//! `/uc-api/<method>`: parameters in the query, a form or JSON, and the outcome in the HTTP status.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Extension, Path, State};
use axum::http::{HeaderMap, Method, Uri, header};
use axum::response::{IntoResponse, Response};
use dinrail_control::Role;
use dinrail_control::eva::Table;
use dinrail_control::limits::{PARAMETERS, at_most, from_json};
use dinrail_host::limits::PLUGIN_SIZE;
use serde_json::Value as Json;
use tokio::sync::OwnedSemaphorePermit;

use super::outcome::{Answer, Code, Outcome, Refusal, SVG};
use super::{Asked, basic_credentials, media_type, perform};
use crate::api::listener::Peer;
use crate::api::{Api, body};

const KEY_HEADER: &str = "X-Auth-Key";
/// The largest plugin in Base64, with room for line breaks and a signature.
const UPLOAD_BYTES: usize = PLUGIN_SIZE / 2 * 3;

pub(super) async fn serve(
    State(api): State<Arc<Api>>,
    Extension(peer): Extension<Peer>,
    Path(method): Path<String>,
    verb: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Outcome<Response> {
    if verb != Method::GET && verb != Method::POST {
        return Err(Refusal::new(Code::NoSuchMethod, "use GET or POST"));
    }
    let key = headers.get(KEY_HEADER).and_then(|key| key.to_str().ok());
    let upload = match key {
        Some(key) if method == "put_phi_mod" => turn_to_upload(&api, &peer, key)?,
        _ => None,
    };
    let limit = if upload.is_some() { UPLOAD_BYTES } else { api.limits.body };
    let bytes = body::read(body, limit, api.limits.request_timeout).await?;
    let mut params = form(uri.query().unwrap_or_default().as_bytes())?;
    params.extend(sent(&headers, bytes).await?);
    params.extend(key.map(|key| ("k".into(), key.into())));

    // The turn ends with the call, even if the client has gone.
    let upload = Arc::new(upload);
    let finish = move |outcome| {
        let _turn = &upload;
        respond(outcome)
    };
    let asked = Asked { method, params, basic: basic_credentials(&headers) };
    Ok(perform(&api, &peer, asked, finish).await)
}

/// A body larger than `max-body` is read only for a master key, and only one at a time.
fn turn_to_upload(api: &Api, peer: &Peer, key: &str) -> Outcome<Option<OwnedSemaphorePermit>> {
    if api.authenticate(key, peer)?.needs(Role::Admin).is_err() {
        return Ok(None);
    }
    let turn = api.uploading.clone().try_acquire_owned();
    turn.map(Some).map_err(|_| Refusal::new(Code::Busy, "another upload is in progress; try again"))
}

fn respond(outcome: Outcome) -> Response {
    match outcome {
        Ok(Answer::Chart(image)) => ([(header::CONTENT_TYPE, SVG)], image).into_response(),
        Ok(answer) => axum::Json(answer.into_json(("result", "OK".into()))).into_response(),
        Err(refusal) => refusal.into_response(),
    }
}

async fn sent(headers: &HeaderMap, bytes: Vec<u8>) -> Outcome<Table> {
    match media_type(headers).as_str() {
        _ if bytes.is_empty() => Ok(Table::new()),
        "application/json" => match from_json(&bytes) {
            Ok(Json::Object(params)) => Ok(params),
            Ok(_) => Err(Refusal::invalid("the body is not a JSON object")),
            Err(why) => Err(Refusal::invalid(format!("the body is wrong: {why}"))),
        },
        "application/x-www-form-urlencoded" => form(&bytes),
        "multipart/form-data" => parts(headers, bytes).await.ok_or_else(|| {
            Refusal::invalid(format!("the body is not a form of at most {PARAMETERS} parameters"))
        }),
        _ => Err(Refusal::invalid("send application/json or a form, with its Content-Type")),
    }
}

fn form(encoded: &[u8]) -> Outcome<Table> {
    let count = encoded.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty()).count();
    at_most(PARAMETERS, count, "parameters")?;
    let pairs: Vec<(String, String)> = serde_urlencoded::from_bytes(encoded)
        .map_err(|_| Refusal::invalid("the parameters are not URL-encoded"))?;
    Ok(pairs.into_iter().map(|(name, value)| (name, value.into())).collect())
}

async fn parts(headers: &HeaderMap, bytes: Vec<u8>) -> Option<Table> {
    let boundary =
        multer::parse_boundary(headers.get(header::CONTENT_TYPE)?.to_str().ok()?).ok()?;
    let whole = futures_util::stream::iter([Ok::<_, Infallible>(bytes)]);
    let (mut form, mut params) = (multer::Multipart::new(whole, boundary), Table::new());
    for _ in 0..=PARAMETERS {
        let Some(part) = form.next_field().await.ok()? else { return Some(params) };
        params.insert(part.name()?.into(), part.text().await.ok()?.into());
    }
    None
}
