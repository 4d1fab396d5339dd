//! Every refusal as a status and one shape of JSON.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use dinrail_control::Error;
use serde::Serialize;
use utoipa::ToSchema;

/// Why a request was not carried out.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Failure {
    #[serde(skip)]
    pub(super) status: StatusCode,
    /// The kind of failure, such as `forbidden`. It goes with the status.
    error: &'static str,
    /// What is wrong, and how to mend it.
    pub(super) message: String,
    /// With status 422: each thing that is wrong with the change.
    problems: Vec<Problem>,
}

/// One thing that is wrong with a change to the site.
#[derive(Debug, Serialize, ToSchema)]
struct Problem {
    /// A JSON Pointer into the table or configuration that was sent, if a plugin refused a value.
    pointer: Option<String>,
    /// What is wrong.
    message: String,
    /// What to do about it.
    fix: String,
}

impl Failure {
    pub(super) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        let error = match status.as_u16() {
            401 => "unauthenticated",
            403 => "forbidden",
            404 => "not-found",
            405 => "wrong-method",
            408 => "timeout",
            409 => "conflict",
            413 => "too-large",
            422 => "site",
            429 => "too-many-logins",
            503 => "unavailable",
            ..500 => "invalid",
            _ => "failed",
        };
        Self { status, error, message: message.into(), problems: Vec::new() }
    }

    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub(super) fn busy(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    /// Makes the pointers start at the site file's table `path`, which is what the client sent.
    pub(super) fn within(mut self, path: &[&str]) -> Self {
        let start: String = path.iter().map(|key| format!("/{key}")).collect();
        for problem in &mut self.problems {
            let Some(whole) = problem.pointer.take() else { continue };
            let rest = whole.strip_prefix(&start);
            problem.pointer =
                rest.filter(|rest| rest.is_empty() || rest.starts_with('/')).map(String::from);
            let key = format!("{}: ", whole.replace('/', ".").trim_start_matches('.'));
            if let (Some(_), Some(bare)) = (&problem.pointer, problem.message.strip_prefix(&key)) {
                problem.message = bare.into();
            }
        }
        self
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match &error {
            Error::Unauthenticated(_) => StatusCode::UNAUTHORIZED,
            Error::Forbidden(_) => StatusCode::FORBIDDEN,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Invalid(_) | Error::Unsupported(_) => StatusCode::BAD_REQUEST,
            Error::Site(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Conflict(_) | Error::Exists(_) => StatusCode::CONFLICT,
            Error::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            Error::Failed(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let mut failure = Self::new(status, error.to_string());
        if let Error::Site(site) = error {
            failure.problems.extend(site.problems.into_iter().map(|problem| Problem {
                pointer: problem.pointer,
                message: problem.cause,
                fix: problem.fix,
            }));
        }
        failure
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => {
                Some([(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))])
            }
            StatusCode::TOO_MANY_REQUESTS => {
                Some([(header::RETRY_AFTER, super::logins::WINDOW.as_secs().into())])
            }
            _ => None,
        };
        (self.status, advice, Json(self)).into_response()
    }
}

/// axum refuses a bad path or query in plain text.
pub(super) async fn as_json(response: Response) -> Response {
    let (status, kind) = (response.status(), response.headers().get(header::CONTENT_TYPE));
    if !status.is_client_error() || kind.is_some_and(|kind| kind == "application/json") {
        return response;
    }
    let text = axum::body::to_bytes(response.into_body(), 1 << 16).await.unwrap_or_default();
    Failure::new(status, String::from_utf8_lossy(&text)).into_response()
}
