//! Device templates. An operator needs the right to deploy them, which an admin has.

use axum::extract::Path;
use dinrail_control::Role::Operator;
use dinrail_control::eva::{Deployment, Table};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::body::Sent;
use crate::api::pool::Lane::{Quick, Slow};
use crate::api::route::Route;
use crate::api::session::{Reply, Session};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/devices", Operator, list)
            .about("The device templates, for a key that may deploy them")
            .gives_list::<Template>(),
        Route::post("/api/v1/devices/{template}", Operator, apply)
            .about("Adds, changes or removes a template's items, and lists them")
            .takes::<Device>()
            .gives_list::<String>(),
    ]
}

#[derive(Serialize, ToSchema)]
struct Template {
    name: String,
    /// `yaml` or `json`.
    notation: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Device {
    /// `deploy`, `update` or `undeploy`.
    #[schema(value_type = String)]
    action: Deployment,
    #[serde(default)]
    #[schema(value_type = Object)]
    variables: Table,
}

async fn list(session: Session) -> Reply {
    session.answer(Quick, |control, caller| control.templates(caller)).await
}

async fn apply(session: Session, Path(template): Path<String>, Sent(it): Sent<Device>) -> Reply {
    session
        .answer(Slow, move |control, caller| {
            control.deploy(caller, it.action, &template, &it.variables)
        })
        .await
}
