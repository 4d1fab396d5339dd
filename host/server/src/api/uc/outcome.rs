//! What a method comes to, with EVA's code and HTTP status for each way to fail.

use std::time::Duration;

use axum::Json as Body;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use dinrail_control::Error;
use dinrail_control::eva::Table;
use dinrail_control::items::Action;
use dinrail_host::{Fault, printable};
use serde_json::{Value as Json, json};

use crate::api::Failure;
use crate::eva;

pub(super) type Outcome<T = Answer> = Result<T, Refusal>;

pub(super) const SVG: &str = "image/svg+xml";

pub(super) enum Answer {
    /// Success, which each route says in its own way, and further fields.
    Done(Table),
    Data(Json),
    /// An action, and how long the caller will wait for its end.
    Action(Box<Action>, Duration),
    Chart(String),
}

pub(super) fn done() -> Outcome {
    Ok(Answer::Done(Table::new()))
}

pub(super) fn data(data: impl Into<Json>) -> Outcome {
    Ok(Answer::Data(data.into()))
}

/// The members of a `json!({ … })`.
pub(super) fn fields(object: Json) -> Table {
    match object {
        Json::Object(fields) => fields,
        _ => Table::new(),
    }
}

impl Answer {
    /// `success` is the field by which the route says that it was done.
    pub(super) fn into_json(self, success: (&str, Json)) -> Json {
        match self {
            Self::Done(mut fields) => {
                fields.insert(success.0.into(), success.1);
                fields.into()
            }
            Self::Data(data) => data,
            Self::Action(action, _) => eva::action(&action),
            Self::Chart(image) => json!({ "content_type": SVG, "data": image }),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Code {
    NotFound = 1,
    Denied = 2,
    NoSuchMethod = 6,
    Failed = 10,
    Invalid = 11,
    Exists = 12,
    Busy = 13,
    NotImplemented = 14,
}

#[derive(Debug)]
pub(super) struct Refusal {
    pub(super) code: Code,
    pub(super) message: String,
}

impl Refusal {
    pub(super) fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub(super) fn invalid(message: impl AsRef<str>) -> Self {
        Self::new(Code::Invalid, printable(message.as_ref()))
    }

    pub(super) fn not_implemented(why: impl AsRef<str>) -> Self {
        Error::Unsupported(printable(why.as_ref())).into()
    }

    /// For where EVA has no "busy": an item's state stands against the call.
    pub(super) fn failed_if_busy(error: Error) -> Self {
        match error {
            Error::Conflict(why) => Self::new(Code::Failed, why),
            other => other.into(),
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let code = match error {
            Error::Unauthenticated(_) | Error::Forbidden(_) => Code::Denied,
            Error::NotFound(_) => Code::NotFound,
            Error::Invalid(_) | Error::Site(_) => Code::Invalid,
            Error::Exists(_) => Code::Exists,
            Error::Conflict(_) => Code::Busy,
            Error::Unsupported(_) => Code::NotImplemented,
            Error::Unavailable(_) | Error::Failed(_) => Code::Failed,
        };
        Self::new(code, error.to_string())
    }
}

impl From<Failure> for Refusal {
    fn from(Failure { status, message, .. }: Failure) -> Self {
        let code = match status.as_u16() {
            401 | 403 | 429 => Code::Denied,
            503 => Code::Busy,
            ..500 => Code::Invalid,
            _ => Code::Failed,
        };
        Self { code, message }
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Error::from(fault).into()
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut body = json!({ "_error": self.message });
        let status = match self.code {
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::Denied => StatusCode::FORBIDDEN,
            Code::NoSuchMethod => StatusCode::METHOD_NOT_ALLOWED,
            Code::Invalid | Code::NotImplemented => StatusCode::BAD_REQUEST,
            Code::Exists | Code::Busy => StatusCode::CONFLICT,
            Code::Failed => {
                body["result"] = "ERROR".into();
                StatusCode::INTERNAL_SERVER_ERROR
            }
        };
        (status, Body(body)).into_response()
    }
}
