//! Items: sensors and units.

use axum::extract::{Path, Query};
use dinrail_control::Pattern;
use dinrail_control::Role::{Operator, Viewer};
use dinrail_control::items::{ItemId, ItemValue};
use dinrail_control::limits::{PATH_BYTES, at_most};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::api::body::Sent;
use crate::api::pool::Lane::Quick;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::shapes;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/items", Viewer, list)
            .about("Every item that the key may see")
            .query::<Filter>()
            .gives_list::<shapes::Item>(),
        Route::get("/api/v1/items/{*id}", Viewer, show).about("One item").gives::<shapes::Item>(),
        Route::put("/api/v1/items/{*id}", Operator, update)
            .about("Records a state for an item that has no channel")
            .takes::<ItemUpdate>(),
        Route::patch("/api/v1/items/{*id}", Operator, switch)
            .about("Switches an item's maintenance, or whether a unit takes actions")
            .takes::<ItemSwitch>(),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Only these, such as `pumps`, `plant/#` or `unit:#`.
    #[param(value_type = Option<String>)]
    pattern: Option<Pattern>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ItemUpdate {
    status: Option<i32>,
    #[schema(value_type = Option<shapes::NumberOrText>)]
    value: Option<ItemValue>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ItemSwitch {
    /// During maintenance its state is not updated.
    Maintenance(bool),
    ActionsEnabled(bool),
}

async fn list(session: Session, Query(Filter { pattern }): Query<Filter>) -> Reply {
    at_most(PATH_BYTES, pattern.as_ref().map_or(0, |it| it.to_string().len()), "bytes in pattern")?;
    session
        .answer(Quick, move |control, caller| {
            let mut items = control.items(caller);
            items.retain(|item| pattern.as_ref().is_none_or(|pattern| pattern.matches(&item.id)));
            Ok(items)
        })
        .await
}

async fn show(session: Session, Path(id): Path<ItemId>) -> Reply {
    session.answer(Quick, move |control, caller| control.item(caller, &id)).await
}

async fn update(session: Session, Path(id): Path<ItemId>, Sent(to): Sent<ItemUpdate>) -> Reply {
    session
        .perform(Quick, move |control, caller| {
            control.update_item(caller, &id, to.status, to.value)
        })
        .await
}

async fn switch(session: Session, Path(id): Path<ItemId>, Sent(switch): Sent<ItemSwitch>) -> Reply {
    session
        .perform(Quick, move |control, caller| match switch {
            ItemSwitch::Maintenance(on) => control.set_maintenance(caller, &id, on),
            ItemSwitch::ActionsEnabled(on) => control.enable_actions(caller, &id, on),
        })
        .await
}
