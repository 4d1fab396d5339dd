//! The shapes that a post can take, and what counts as yes in each.

use serde_json::{Map, Value as Json, json};

use crate::notifier::http::Reply;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// The envelope, with the events in `data`.
    Json,
    /// An array of events, each with the envelope's fields.
    List,
    /// Those rows, one a line.
    Ndjson,
    /// A call whose parameters are the first form.
    JsonRpc,
}

impl Form {
    pub(super) const ALL: &[(&str, Self)] = &[
        ("json", Self::Json),
        ("list", Self::List),
        ("ndjson", Self::Ndjson),
        ("jsonrpc", Self::JsonRpc),
    ];

    pub(super) fn media_type(self) -> &'static str {
        if self == Self::Ndjson { "application/x-ndjson" } else { "application/json" }
    }

    /// A test has no `events`, and in a list it is one row of the envelope alone.
    pub(super) fn body(
        self,
        mut envelope: Map<String, Json>,
        mut events: Vec<Map<String, Json>>,
        method: &str,
        call: u64,
    ) -> String {
        if matches!(self, Self::List | Self::Ndjson) {
            events.resize(events.len().max(1), Map::new());
            let row = |event| Json::Object(envelope.clone().into_iter().chain(event).collect());
            let rows = events.into_iter().map(row);
            return match self {
                Self::List => Json::from_iter(rows).to_string(),
                _ => rows.map(|row| format!("{row}\n")).collect(),
            };
        }
        envelope.insert("data".into(), events.into());
        match self {
            // With an id, a server says when it has failed.
            Self::JsonRpc => {
                json!({ "jsonrpc": "2.0", "method": method, "params": envelope, "id": call })
            }
            _ => envelope.into(),
        }
        .to_string()
    }

    /// Of a reply whose status is a success. Only a plain no is one: an empty body is yes.
    pub(super) fn is_accepted(self, reply: &Reply) -> bool {
        match self {
            Self::JsonRpc => reply.json["error"].is_null(),
            _ => reply.json["ok"] != false,
        }
    }
}
