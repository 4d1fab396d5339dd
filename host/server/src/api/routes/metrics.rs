//! What Prometheus fetches.

use axum::extract::Path;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use dinrail_control::Role::Viewer;

use crate::api::pool::Lane;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};

const TEXT_FORMAT: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/notifiers/{name}/metrics", Viewer, scrape)
            .about("The metrics of a prometheus notifier that the key may see")
            .gives_any(TEXT_FORMAT),
    ]
}

async fn scrape(session: Session, Path(name): Path<String>) -> Reply {
    let notifiers = session.api.services.notifiers.clone();
    let text = session.call(Lane::Slow, move |_, caller| notifiers.metrics(caller, &name)).await?;
    Ok(([(CONTENT_TYPE, TEXT_FORMAT)], text).into_response())
}
