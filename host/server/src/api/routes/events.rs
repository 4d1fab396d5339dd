//! The way to the event stream.

use std::collections::BTreeSet;
use std::convert::Infallible;

use axum::body::Body;
use axum::extract::Query;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use dinrail_control::Role::Viewer;
use dinrail_host::site::suggest;
use futures_util::StreamExt;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::{Failure, stream};

#[rustfmt::skip]
const KINDS: [&str; 14] = [
    "channel", "item", "item-removed", "action", "provider", "mode", "safe", "denied", "log", "report",
    "warning", "reload", "dropped", "heartbeat",
];

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/events", Viewer, events)
            .about("Server-sent events: all that the key may see from now on, each as JSON")
            .query::<Filter>()
            .gives_any("text/event-stream"),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Only these kinds, such as `channel,provider`. `heartbeat` and `dropped` always come.
    only: Option<String>,
}

async fn events(session: Session, Query(Filter { only }): Query<Filter>) -> Reply {
    // Each event is compared with each kind, so none may come twice.
    let kinds = Vec::from_iter(BTreeSet::from_iter(only.iter().flat_map(|it| it.split(','))));
    if let Some(kind) = kinds.iter().find(|kind| !KINDS.contains(kind)) {
        let fix = suggest(kind, KINDS);
        return Err(Failure::invalid(format!("there is no event named {kind:?}; {fix}")));
    }
    let events = stream::subscribe(session, &kinds)?.map(Ok::<_, Infallible>);
    Ok(([(CONTENT_TYPE, "text/event-stream")], Body::from_stream(events)).into_response())
}
