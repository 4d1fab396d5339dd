//! The notifiers, and whether each works.

use axum::extract::Path;
use dinrail_control::Role::{Operator, Viewer};

use crate::NotifierStatus;
use crate::api::pool::Lane;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/notifiers", Viewer, list)
            .about("The notifiers, with their states and what became of their events")
            .gives_list::<NotifierStatus>(),
        Route::post("/api/v1/notifiers/{name}/test", Operator, test)
            .about("Tries a notifier's target now"),
    ]
}

async fn list(session: Session) -> Reply {
    let notifiers = session.api.services.notifiers.clone();
    session.answer(Lane::Quick, move |control, caller| notifiers.list(control, caller)).await
}

async fn test(session: Session, Path(name): Path<String>) -> Reply {
    let notifiers = session.api.services.notifiers.clone();
    session.perform(Lane::Slow, move |control, caller| notifiers.test(control, caller, &name)).await
}
