//! Login tokens, for a client that should not keep its key.

use axum::extract::Extension;
use dinrail_control::Role::Viewer;
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::listener::Peer;
use crate::api::pool::Lane::Quick;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::post("/api/v1/login", Viewer, log_in)
            .about("A token that stands for the key, until it goes unused for session-timeout")
            .gives::<Login>(),
        Route::delete("/api/v1/login", Viewer, log_out)
            .about("Ends the token that it is sent with"),
    ]
}

#[derive(Serialize, ToSchema)]
struct Login {
    token: String,
}

async fn log_in(session: Session, Extension(peer): Extension<Peer>) -> Reply {
    let api = session.api.clone();
    session.answer(Quick, move |_, caller| Ok(Login { token: api.log_in(caller, &peer)? })).await
}

async fn log_out(session: Session) -> Reply {
    session.perform(Quick, |control, caller| control.log_out(caller)).await
}
