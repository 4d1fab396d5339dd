//! The site file as a whole, the audit log, and the caller's own key.

use axum::extract::Query;
use dinrail_control::Pattern;
use dinrail_control::Role::{self, Admin, Viewer};
use dinrail_control::items::ItemId;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::{IntoParams, ToSchema};

use crate::api::body::Sent;
use crate::api::pool::Lane::Slow;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::shapes::{AuditEntry, Changes, Item};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/site", Admin, show)
            .about("The tables of the site file that is running")
            .gives_any("application/json"),
        Route::patch("/api/v1/site", Admin, edit)
            .about("Sets or removes one value or table of the site file, such as an item")
            .takes::<Edit>()
            .gives::<Changes>(),
        Route::post("/api/v1/site/reload", Admin, reload)
            .about("Applies the site file and the plugins as they now are on the disk")
            .gives::<Changes>(),
        Route::post("/api/v1/site/copies", Admin, copy)
            .about("Adds a copy of an item; that of a unit with outputs has none, and is disabled")
            .takes::<ItemCopy>()
            .gives::<Item>(),
        Route::get("/api/v1/site/discovery", Admin, discover)
            .about("This machine's chips, buses, ports and sensors, each with its grant")
            .gives_any("application/json"),
        Route::get("/api/v1/audit", Admin, audit)
            .about("The last lines of the audit log, oldest first")
            .query::<Lines>()
            .gives_list::<AuditEntry>(),
        Route::get("/api/v1/whoami", Viewer, who_am_i)
            .about("The caller's own key")
            .gives::<Identity>(),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Edit {
    /// The keys that lead to it, such as `["provider", "skid", "period"]`.
    path: Vec<String>,
    /// `null` removes it.
    value: Json,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ItemCopy {
    #[schema(value_type = String, example = "unit:pumps/p1")]
    from: ItemId,
    #[schema(value_type = String, example = "unit:pumps/p2")]
    to: ItemId,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Lines {
    /// How many. The default is 100.
    count: Option<usize>,
}

#[derive(Serialize, ToSchema)]
struct Identity {
    name: String,
    /// `viewer`, `operator` or `admin`.
    #[schema(value_type = String)]
    role: Role,
    /// The items that it may use. With none here or in `read_groups`, it may use all.
    #[schema(value_type = Vec<String>)]
    groups: Vec<Pattern>,
    /// Further items that it may only read.
    #[schema(value_type = Vec<String>)]
    read_groups: Vec<Pattern>,
}

async fn show(session: Session) -> Reply {
    session
        .answer(Slow, |control, caller| {
            control.permitted(caller, "read the site file", caller.needs(Admin))?;
            Ok(control.host().site().reader()?.root().field.json()?)
        })
        .await
}

async fn edit(session: Session, Sent(Edit { path, value }): Sent<Edit>) -> Reply {
    let keys = path.clone();
    let reply =
        session.answer(Slow, move |control, caller| control.set(caller, &words(&keys), &value));
    reply.await.map_err(|failure| failure.within(&words(&path)))
}

fn words(keys: &[String]) -> Vec<&str> {
    keys.iter().map(String::as_str).collect()
}

async fn reload(session: Session) -> Reply {
    session.answer(Slow, |control, caller| control.reload(caller)).await
}

async fn copy(session: Session, Sent(ItemCopy { from, to }): Sent<ItemCopy>) -> Reply {
    session
        .answer(Slow, move |control, caller| {
            control
                .edit_items(caller, &format!("copy {from} to {to}"), |it| it.copy(&from, &to))?;
            control.item(caller, &to)
        })
        .await
}

async fn discover(session: Session) -> Reply {
    session.answer(Slow, |control, caller| control.discover(caller, None)).await
}

async fn audit(session: Session, Query(Lines { count }): Query<Lines>) -> Reply {
    session
        .answer(Slow, move |control, caller| control.audit_log(caller, count.unwrap_or(100)))
        .await
}

async fn who_am_i(Session { caller, .. }: Session) -> axum::Json<Identity> {
    let (groups, read_groups) =
        caller.key().map(|key| (key.groups.clone(), key.read_groups.clone())).unwrap_or_default();
    axum::Json(Identity { name: caller.name().into(), role: caller.role(), groups, read_groups })
}
