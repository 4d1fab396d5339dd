//! Items' past states.

use axum::extract::Query;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use dinrail_control::Error;
use dinrail_control::Role::Viewer;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::api::pool::Lane;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::history::{self, Series};

const CSV: &str = "text/csv; charset=utf-8";

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/history", Viewer, as_json)
            .about("The past states of some items")
            .query::<Wanted>()
            .gives_list::<Series>(),
        Route::get("/api/v1/history.csv", Viewer, as_csv)
            .about("The same as a table")
            .query::<Wanted>()
            .gives_any(CSV),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Wanted {
    /// Their ids, with commas between.
    items: String,
    /// Seconds since 1970, an RFC 3339 time, or a time ago such as `1H`.
    start: Option<String>,
    /// Likewise.
    end: Option<String>,
    /// Only the newest so many points of each item.
    limit: Option<usize>,
    /// One point for each such interval: `5T`, or `5T:2` for two decimals.
    fill: Option<String>,
    /// The history notifier to ask. By default the first that records all the items.
    notifier: Option<String>,
}

impl TryFrom<Wanted> for history::Query {
    type Error = Error;

    fn try_from(wanted: Wanted) -> Result<Self, Error> {
        Ok(Self {
            notifier: wanted.notifier,
            items: wanted.items.split(',').map(str::parse).collect::<Result<_, _>>()?,
            start: wanted.start.as_deref().map(str::parse).transpose()?,
            end: wanted.end.as_deref().map(str::parse).transpose()?,
            limit: wanted.limit,
            fill: wanted.fill.as_deref().map(str::parse).transpose()?,
        })
    }
}

async fn as_json(session: Session, Query(wanted): Query<Wanted>) -> Reply {
    let (history, query) = (session.api.services.history.clone(), wanted.try_into()?);
    session
        .answer(Lane::History, move |control, caller| history.query(control, caller, &query))
        .await
}

async fn as_csv(session: Session, Query(wanted): Query<Wanted>) -> Reply {
    let (history, query) = (session.api.services.history.clone(), wanted.try_into()?);
    let table = session.call(Lane::History, move |control, caller| {
        Ok(history::to_csv(&history.query(control, caller, &query)?))
    });
    Ok(([(CONTENT_TYPE, CSV)], table.await?).into_response())
}
