//! The hosts that share a broker with this one.

use dinrail_control::Role::Viewer;

use crate::FleetHost;
use crate::api::pool::Lane;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/fleet", Viewer, list)
            .about("The hosts that announce themselves, and this host's mirrors of them")
            .gives_list::<FleetHost>(),
    ]
}

async fn list(session: Session) -> Reply {
    let services = session.api.services.clone();
    session.answer(Lane::Quick, move |control, caller| services.list_fleet(control, caller)).await
}
