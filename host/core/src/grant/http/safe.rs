//! The entries of `safe` and `always-allow`.

use serde::Serialize;
use serde_json::Value;

use super::route::Route;
use super::{Request, headers};
use crate::limits;
use crate::site::Problem;
use crate::site::reader::Field;

pub(super) const SAFE_EXAMPLE: &str = r#"[{ request = "GET /api/set?DO1=0" }]"#;

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Entry {
    #[serde(rename = "request", serialize_with = "as_text")]
    pub(super) route: Route,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) body: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    content_type: Option<String>,
}

fn as_text<S: serde::Serializer>(route: &Route, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(route)
}

impl Entry {
    /// A table, or the request alone.
    pub(super) fn parse(field: &Field) -> Result<Self, Problem> {
        let Ok(table) = field.section() else {
            return Ok(Self { route: Route::parse(field)?, body: None, content_type: None });
        };
        table.only(&["request", "body", "content-type"])?;
        let route = Route::parse(&table.require("request", "\"GET /api/set?DO1=0\"")?)?;
        if let Some(body) = table.get("body").filter(|_| route.is_get_or_head()) {
            return Err(body.problem(format!("a {} has no body", route.method), "use POST or PUT"));
        }
        let content_type = table.optional("content-type", |field| match field.text()? {
            text if headers::is_value(text) => Ok(text.into()),
            _ => Err(field.expected("a media type", "\"text/plain\"")),
        })?;
        Ok(Self { route, body: table.optional("body", body)?, content_type })
    }

    pub(super) fn parse_safe(field: &Field) -> Result<Self, Problem> {
        let entry = Self::parse(field)?;
        if entry.route.has_wildcard() {
            let fix = "write one entry for each path";
            return Err(field.problem("the host cannot send a request with a * in it", fix));
        }
        Ok(entry)
    }

    /// Whether `body` is this entry's. JSON may differ in its spacing and the order of its keys.
    pub(super) fn has_body(&self, body: &[u8]) -> bool {
        let own = self.body.as_deref().unwrap_or_default().as_bytes();
        own == body || json(own).is_some_and(|own| json(body) == Some(own))
    }

    pub(super) fn request(&self) -> Request {
        let body = self.body.clone().unwrap_or_default().into_bytes();
        let guess = if json(&body).is_some() { "application/json" } else { "text/plain" };
        let content_type = self.content_type.as_deref().or(self.body.as_ref().map(|_| guess));
        Request {
            method: self.route.method.into(),
            path_and_query: self.route.target(),
            headers: Vec::from_iter(content_type.map(|it| ("content-type".into(), it.into()))),
            body,
        }
    }
}

impl std::fmt::Display for Entry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.route.fmt(f)?;
        self.body.iter().try_for_each(|body| write!(f, " {}", crate::text::printable(body)))
    }
}

/// Text as it is, and anything else as JSON.
fn body(field: &Field) -> Result<String, Problem> {
    let body = match field.json()? {
        Value::String(text) => text,
        json => json.to_string(),
    };
    if body.len() > limits::TRANSFER_BYTES {
        let fix = format!("send at most {} bytes", limits::TRANSFER_BYTES);
        return Err(field.problem(format!("the body has {} bytes", body.len()), fix));
    }
    Ok(body)
}

fn json(body: &[u8]) -> Option<Value> {
    serde_json::from_slice(body).ok().filter(|json: &Value| json.is_object() || json.is_array())
}
