//! The actions that units take.

use std::time::Duration;

use axum::extract::{Path, Query};
use dinrail_control::Role::{Operator, Viewer};
use dinrail_control::items::{ActionRequest, ItemId, ItemValue, Target, Uuid};
use dinrail_control::limits::REST_WAIT;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::api::body::{Sent, duration};
use crate::api::pool::Lane::{Quick, Slow};
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::{Failure, shapes};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/actions", Viewer, list)
            .about("The running and recent actions, oldest first")
            .gives_list::<shapes::Action>(),
        Route::post("/api/v1/actions", Operator, act)
            .about("Gives a unit an action; the reply's status says how far it has come")
            .takes::<NewAction>()
            .gives::<shapes::Action>(),
        Route::delete("/api/v1/actions", Operator, clear_queue)
            .about("Cancels a unit's queued actions")
            .query::<Unit>(),
        Route::get("/api/v1/actions/{id}", Viewer, show)
            .about("One action")
            .gives::<shapes::Action>(),
        Route::delete("/api/v1/actions/{id}", Operator, terminate)
            .about("Stops a running action, or cancels a queued one"),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewAction {
    #[schema(value_type = String, example = "unit:pumps/p1")]
    item: ItemId,
    /// A status, a status's label, or `toggle`.
    #[schema(value_type = shapes::NumberOrText)]
    status: Target,
    #[schema(value_type = Option<shapes::NumberOrText>)]
    value: Option<ItemValue>,
    /// In a queue, lower numbers go first. The default is 100.
    priority: Option<u32>,
    /// A UUID, if the client wants to choose it.
    #[schema(value_type = Option<String>)]
    id: Option<Uuid>,
    /// How long the reply may wait for the action to end, up to a minute.
    #[serde(default, deserialize_with = "duration")]
    #[schema(value_type = Option<String>, example = "5s")]
    wait: Option<Duration>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Unit {
    /// Such as `unit:pumps/p1`.
    #[param(value_type = String)]
    item: ItemId,
}

async fn list(session: Session) -> Reply {
    session.answer(Quick, |control, caller| Ok(control.actions(caller))).await
}

async fn act(session: Session, Sent(action): Sent<NewAction>) -> Reply {
    let mut request = ActionRequest::new(action.status);
    (request.value, request.priority, request.id) = (action.value, action.priority, action.id);
    let wait = action.wait.unwrap_or_default();
    if wait > REST_WAIT {
        return Err(Failure::invalid("wait for at most 1m, and then ask for the action by its id"));
    }
    let lane = if wait.is_zero() { Quick } else { Slow };
    session
        .answer(lane, move |control, caller| control.act(caller, &action.item, request, wait))
        .await
}

async fn clear_queue(session: Session, Query(Unit { item }): Query<Unit>) -> Reply {
    session.perform(Quick, move |control, caller| control.clear_queue(caller, &item)).await
}

async fn show(session: Session, Path(id): Path<Uuid>) -> Reply {
    session.answer(Quick, move |control, caller| control.action(caller, id)).await
}

async fn terminate(session: Session, Path(id): Path<Uuid>) -> Reply {
    session.perform(Quick, move |control, caller| control.terminate(caller, id)).await
}
