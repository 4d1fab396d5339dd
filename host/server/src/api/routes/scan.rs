//! The scan: its mode and its timing.

use dinrail_control::Role::{Operator, Viewer};
use dinrail_control::ScanState;
use dinrail_host::Mode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::body::Sent;
use crate::api::pool::Lane;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::shapes;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/scan", Viewer, show)
            .about("The mode, and how the scan has kept time")
            .gives::<shapes::Scan>(),
        Route::put("/api/v1/scan", Operator, switch)
            .about("Puts the site in run or in stop; a stop outlasts a crash and a reboot")
            .takes::<NewMode>(),
    ]
}

#[derive(Serialize)]
struct Scan {
    #[serde(flatten)]
    state: ScanState,
    busy_histogram: Vec<(u64, u64)>,
    late_histogram: Vec<(u64, u64)>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewMode {
    #[schema(value_type = shapes::Mode)]
    mode: Mode,
}

async fn show(session: Session) -> Reply {
    session
        .answer(Lane::Quick, |control, _| {
            let state = control.scan();
            let (busy, late) = (&state.stats.busy_us.buckets, &state.stats.late_us.buckets);
            Ok(Scan { busy_histogram: busy.clone(), late_histogram: late.clone(), state })
        })
        .await
}

async fn switch(session: Session, Sent(NewMode { mode }): Sent<NewMode>) -> Reply {
    let lane = if mode == Mode::Stop { Lane::Stop } else { Lane::Quick };
    session.perform(lane, move |control, caller| control.set_mode(caller, mode)).await
}
