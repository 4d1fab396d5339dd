//! The outputs that may be on though nothing drives them.

use axum::extract::Path;
use dinrail_control::Role::{Admin, Viewer};

use crate::api::pool::Lane::Quick;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::shapes;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/debts", Viewer, list)
            .about("The safe writes that devices have yet to confirm")
            .gives_list::<shapes::Debt>(),
        Route::delete("/api/v1/debts/{id}", Admin, dismiss)
            .about("Dismisses a debt. This switches nothing off: its outputs may still be on"),
    ]
}

async fn list(session: Session) -> Reply {
    session.answer(Quick, |control, caller| Ok(control.debts(caller))).await
}

async fn dismiss(session: Session, Path(id): Path<String>) -> Reply {
    session.perform(Quick, move |control, caller| control.dismiss(caller, &id).map(drop)).await
}
