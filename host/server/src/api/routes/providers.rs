//! Providers: their state, their commands, and their tables in the site file.

use axum::extract::Path;
use dinrail_control::Role::{Admin, Operator, Viewer};
use dinrail_control::{Error, put};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::api::body::Sent;
use crate::api::pool::Lane::{Quick, Slow};
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::shapes::{self, Changes};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/providers", Viewer, list)
            .about("Every provider that the key may see")
            .gives_list::<shapes::Provider>(),
        Route::get("/api/v1/providers/{name}", Viewer, show)
            .about("One provider")
            .gives::<shapes::Provider>(),
        Route::put("/api/v1/providers/{name}", Admin, set)
            .about("Adds or replaces a provider: the body is its table in the site file")
            .takes_any("application/json")
            .gives::<Changes>(),
        Route::delete("/api/v1/providers/{name}", Admin, remove)
            .about("Makes a provider's outputs safe, and removes it from the site")
            .gives::<Changes>(),
        Route::get("/api/v1/providers/{name}/config", Admin, config)
            .about("A provider's configuration, with its plugin's defaults and schema")
            .gives::<Config>(),
        Route::put("/api/v1/providers/{name}/config", Admin, configure)
            .about("Replaces a provider's configuration")
            .takes::<NewConfig>()
            .gives::<Changes>(),
        Route::post("/api/v1/providers/{name}/restart", Operator, restart)
            .about("Starts a provider afresh through its safe state, and ends a quarantine"),
        Route::post("/api/v1/providers/{name}/commands/{command}", Admin, command)
            .about("Runs a provider's command with the body as its arguments; each has `help`")
            .takes_any("application/json")
            .gives_any("application/json"),
    ]
}

#[derive(Serialize, ToSchema)]
struct Config {
    /// As the site file has it.
    config: Json,
    /// It changes whenever `config` does.
    revision: String,
    /// What `config` is laid over: tables merge, and everything else replaces.
    defaults: Json,
    /// A JSON Schema.
    schema: Json,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewConfig {
    #[schema(value_type = Object)]
    config: Map<String, Json>,
    /// The revision that this was made from. If that is no longer the present one, the reply is 409.
    revision: Option<String>,
}

fn revision_of(config: &Json) -> String {
    format!("{:.16x}", Sha256::digest(config.to_string()))
}

async fn list(session: Session) -> Reply {
    session.answer(Quick, |control, caller| Ok(control.providers(caller))).await
}

async fn show(session: Session, Path(name): Path<String>) -> Reply {
    session.answer(Quick, move |control, caller| control.provider(caller, &name)).await
}

async fn set(session: Session, Path(name): Path<String>, table: Sent<Map<String, Json>>) -> Reply {
    let (provider, table) = (name.clone(), table.0.into());
    let reply = session
        .answer(Slow, move |control, caller| control.set(caller, &["provider", &name], &table));
    reply.await.map_err(|failure| failure.within(&["provider", &provider]))
}

async fn remove(session: Session, Path(name): Path<String>) -> Reply {
    session
        .answer(Slow, move |control, caller| {
            control.provider(caller, &name)?;
            control.set(caller, &["provider", &name], &Json::Null)
        })
        .await
}

async fn config(session: Session, Path(name): Path<String>) -> Reply {
    session
        .answer(Slow, move |control, caller| {
            let plan = control.provider_plan(caller, &name)?;
            Ok(Config {
                revision: revision_of(&plan.settings.config),
                config: plan.settings.config,
                defaults: plan.plugin.default_config()?,
                schema: plan.plugin.config_schema()?,
            })
        })
        .await
}

async fn configure(session: Session, Path(name): Path<String>, new: Sent<NewConfig>) -> Reply {
    let (provider, config, revision) = (name.clone(), Json::from(new.0.config), new.0.revision);
    let reply = session.answer(Slow, move |control, caller| {
        control.change(caller, &format!("set provider.{name}.config = {config}"), |document| {
            let present = control.provider_plan(caller, &name)?.settings.config;
            if revision.is_some_and(|revision| revision != revision_of(&present)) {
                return Err(Error::Conflict(format!(
                    "the configuration of {name} has been changed in the meantime; read it again"
                )));
            }
            put(document, &["provider", &name, "config"], &config)
        })
    });
    reply.await.map_err(|failure| failure.within(&["provider", &provider, "config"]))
}

async fn restart(session: Session, Path(name): Path<String>) -> Reply {
    session.perform(Quick, move |control, caller| control.restart(caller, &name)).await
}

async fn command(
    session: Session,
    Path((provider, command)): Path<(String, String)>,
    Sent(arguments): Sent<Json>,
) -> Reply {
    session
        .answer(Slow, move |control, caller| {
            control.command(caller, &provider, &command, arguments)
        })
        .await
}
