//! `/jrpc`: JSON-RPC 2.0 in JSON or MessagePack. A call's error travels in HTTP 200.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Extension, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use dinrail_control::limits::{BATCH_CALLS, BATCH_REPLY_BYTES, check_size, from_json};
use serde_json::{Value as Json, json};

use super::methods::Method;
use super::outcome::{Code, Outcome, Refusal, fields};
use super::{Asked, basic_credentials, media_type, perform};
use crate::api::listener::Peer;
use crate::api::{Api, body};

#[derive(Clone, Copy)]
enum Encoding {
    Json,
    MessagePack,
}

pub(super) async fn serve(
    State(api): State<Arc<Api>>,
    Extension(peer): Extension<Peer>,
    headers: HeaderMap,
    body: Body,
) -> Outcome<Response> {
    let bytes = body::read(body, api.limits.body, api.limits.request_timeout).await?;
    let encoding = Encoding::of(&headers)?;
    let (requests, is_batch) = match encoding.decode(&bytes)? {
        Json::Array(batch) => (batch, true),
        request => (vec![request], false),
    };
    if !(1..=BATCH_CALLS).contains(&requests.len()) || !requests.iter().all(Json::is_object) {
        return Err(Refusal::invalid(format!("send a request, or a list of up to {BATCH_CALLS}")));
    }
    if requests.iter().any(|request| request["jsonrpc"] != "2.0") {
        return Err(Refusal::new(Code::Failed, "jsonrpc must be \"2.0\" in every request"));
    }

    let (mut replies, mut size) = (Vec::new(), 0);
    for mut request in requests {
        let id = request["id"].take();
        let wants_reply = !(id.is_null() || id == "" || id.as_f64() == Some(0.0));
        let finish = move |outcome| wants_reply.then(|| encoding.encode(&reply(&id, outcome)));
        let method = request["method"].as_str().unwrap_or_default().to_owned();
        let reply = match request["params"].take() {
            _ if size > BATCH_REPLY_BYTES => {
                finish(Err(Refusal::new(Code::Failed, "this was not done: send smaller batches")))
            }
            params @ (Json::Object(_) | Json::Null) => {
                let asked =
                    Asked { method, params: fields(params), basic: basic_credentials(&headers) };
                perform(&api, &peer, asked, finish).await
            }
            _ => finish(Method::named(&method).and(Err(Refusal::invalid("name the parameters")))),
        };
        size += reply.as_ref().map_or(0, Vec::len);
        replies.extend(reply);
    }
    let body = match is_batch {
        _ if replies.is_empty() => return Ok(StatusCode::ACCEPTED.into_response()),
        true => encoding.list(&replies),
        false => replies.swap_remove(0),
    };
    Ok(([(header::CONTENT_TYPE, encoding.media_type())], body).into_response())
}

/// EVA's client takes `"error": null` for a failure, so a success has no such field.
fn reply(id: &Json, outcome: Outcome) -> Json {
    let (key, value) = match outcome {
        Ok(answer) => ("result", answer.into_json(("ok", true.into()))),
        Err(Refusal { code, message }) => {
            ("error", json!({ "code": code as u8, "message": message }))
        }
    };
    Json::from_iter([("jsonrpc", "2.0".into()), (key, value), ("id", id.clone())])
}

fn unpack(bytes: &[u8]) -> Result<Json, Box<dyn std::error::Error>> {
    check_size(&mut rmp_serde::Deserializer::from_read_ref(bytes), bytes.len())?;
    // Unlike JSON's values, YAML's take a number as a key, as in `status_labels`.
    Ok(serde_json::to_value(rmp_serde::from_slice::<serde_norway::Value>(bytes)?)?)
}

impl Encoding {
    fn of(headers: &HeaderMap) -> Outcome<Self> {
        match media_type(headers).as_str() {
            "application/json" => Ok(Self::Json),
            "application/msgpack" | "application/x-msgpack" => Ok(Self::MessagePack),
            _ => Err(Refusal::invalid("send application/json or application/msgpack")),
        }
    }

    fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::MessagePack => "application/msgpack",
        }
    }

    fn decode(self, bytes: &[u8]) -> Outcome<Json> {
        let decoded = match self {
            Self::Json => from_json(bytes).map_err(Into::into),
            Self::MessagePack => unpack(bytes),
        };
        let media_type = self.media_type();
        decoded.map_err(|why| Refusal::invalid(format!("the body is wrong as {media_type}: {why}")))
    }

    fn encode(self, reply: &Json) -> Vec<u8> {
        match self {
            Self::Json => reply.to_string().into(),
            Self::MessagePack => rmp_serde::to_vec(reply).unwrap_or_default(),
        }
    }

    /// A list of what is encoded already.
    fn list(self, replies: &[Vec<u8>]) -> Vec<u8> {
        const ARRAY_16: u8 = 0xdc;
        match self {
            Self::Json => [b"[", &replies.join(&b',')[..], b"]"].concat(),
            Self::MessagePack => {
                [&[ARRAY_16][..], &(replies.len() as u16).to_be_bytes(), &replies.concat()].concat()
            }
        }
    }
}
