//! Reads requests' bodies, within limits on size and time.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use dinrail_control::limits;
use dinrail_host::parse_duration;
use futures_util::StreamExt;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};

use super::Failure;
use super::session::Session;
use super::settings::Limits;

/// A JSON body, whatever its `Content-Type`. An empty one counts as `{}`.
pub(crate) struct Sent<T>(pub(super) T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Sent<T> {
    type Rejection = Failure;

    async fn from_request(request: Request, _: &S) -> Result<Self, Failure> {
        let Limits { body, request_timeout, .. } = Session::of(request.extensions())?.api.limits;
        let bytes = read(request.into_body(), body, request_timeout).await?;
        let json = if bytes.is_empty() { b"{}" } else { &bytes[..] };
        limits::from_json(json)
            .map(Self)
            .map_err(|error| Failure::invalid(format!("the body is wrong: {error}")))
    }
}

/// At most `limit` bytes, with no pause longer than `patience`.
pub(super) async fn read(body: Body, limit: usize, patience: Duration) -> Result<Vec<u8>, Failure> {
    let too_large =
        || Failure::new(StatusCode::PAYLOAD_TOO_LARGE, format!("send at most {limit} bytes here"));
    let too_slow = |_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body stopped coming");
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let (mut parts, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(part) = tokio::time::timeout(patience, parts.next()).await.map_err(too_slow)? {
        let part =
            part.map_err(|error| Failure::invalid(format!("the body broke off: {error}")))?;
        if bytes.len() + part.len() > limit {
            return Err(too_large());
        }
        bytes.extend_from_slice(&part);
    }
    Ok(bytes)
}

/// For serde: a duration as the site file writes it.
pub(super) fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    let parse = |json: serde_json::Value| {
        let duration = json.as_str().and_then(parse_duration);
        let wrong = || Error::custom(format!("{json} is not a duration, such as \"5s\""));
        duration.ok_or_else(wrong)
    };
    Option::deserialize(input)?.map(parse).transpose()
}
