//! The plugins that the site could use.

use axum::body::Body;
use axum::extract::Path;
use axum::http::HeaderMap;
use base64::prelude::{BASE64_STANDARD, Engine};
use dinrail_control::Role::{Admin, Viewer};
use dinrail_control::{Caller, Control, Error};
use dinrail_host::limits;
use dinrail_host::plugin::{self, Catalog, Request};
use dinrail_host::site::suggest;
use serde::Serialize;
use serde_json::Value as Json;
use utoipa::ToSchema;

use crate::api::pool::Lane::{Quick, Slow};
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::{Failure, body, shapes};

const SIGNATURE: &str = "Dinrail-Signature";

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/plugins", Viewer, list)
            .about("Every plugin that the site could use, and the files that were skipped")
            .gives::<Plugins>(),
        Route::post("/api/v1/plugins", Admin, upload)
            .about("Installs a plugin under the site's [trust]; it runs after the next reload")
            .header(SIGNATURE, "The plugin's .minisig file, in Base64")
            .takes_any("application/wasm")
            .gives::<Installed>(),
        Route::get("/api/v1/plugins/{id}", Viewer, show)
            .about("One plugin, with its schema and the grants that it asks for")
            .gives::<PluginDetails>(),
        Route::delete("/api/v1/plugins/{id}", Admin, remove)
            .about("Removes an installed plugin that no provider uses"),
    ]
}

#[derive(Serialize, ToSchema)]
struct Plugins {
    plugins: Vec<Plugin>,
    skipped: Vec<Skipped>,
}

#[derive(Serialize, ToSchema)]
struct Plugin {
    id: String,
    name: String,
    summary: String,
    version: String,
    author: String,
    website: Option<String>,
    /// Its file, or `bundled`.
    source: String,
    sha256: String,
    /// The trusted key that signed it.
    signer: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Skipped {
    source: String,
    reason: String,
}

#[derive(Serialize, ToSchema)]
struct PluginDetails {
    plugin: Plugin,
    /// The JSON Schema of its configuration.
    schema: Json,
    /// Its configuration where the site file says nothing.
    defaults: Json,
    /// Under those defaults.
    #[schema(value_type = Vec<shapes::GrantRequest>)]
    requests: Vec<Request>,
}

#[derive(Serialize, ToSchema)]
struct Installed {
    id: String,
}

impl From<&plugin::Plugin> for Plugin {
    fn from(plugin: &plugin::Plugin) -> Self {
        let about = plugin.metadata().clone();
        Self {
            id: about.id,
            name: about.name,
            summary: about.summary,
            version: about.version,
            author: about.author,
            website: about.website,
            source: plugin.source().to_string(),
            sha256: plugin.sha256().into(),
            signer: plugin.signer().map(String::from),
        }
    }
}

fn catalog(control: &Control, caller: &Caller) -> Result<Catalog, Error> {
    control.permitted(caller, "read the plugins", caller.needs(Viewer))?;
    control.plugins()
}

async fn list(session: Session) -> Reply {
    session
        .answer(Slow, |control, caller| {
            let catalog = catalog(control, caller)?;
            let skipped = catalog.skipped().iter().map(|skipped| Skipped {
                source: skipped.source.to_string(),
                reason: skipped.reason.to_string(),
            });
            let plugins = catalog.plugins().map(Plugin::from).collect();
            Ok(Plugins { plugins, skipped: skipped.collect() })
        })
        .await
}

async fn show(session: Session, Path(id): Path<String>) -> Reply {
    session
        .answer(Slow, move |control, caller| {
            let catalog = catalog(control, caller)?;
            let plugin = catalog.get(&id).ok_or_else(|| {
                let fix = suggest(&id, catalog.plugins().map(|known| known.metadata().id.as_str()));
                Error::NotFound(format!("there is no plugin with the id {id:?}; {fix}"))
            })?;
            let defaults = plugin.default_config()?;
            let valid = plugin.validate(&defaults)?.is_empty();
            Ok(PluginDetails {
                plugin: plugin.into(),
                schema: plugin.config_schema()?,
                requests: if valid { plugin.requests(&defaults)? } else { vec![] },
                defaults,
            })
        })
        .await
}

async fn upload(session: Session, headers: HeaderMap, body: Body) -> Reply {
    let may_install = |control: &Control, caller: &Caller| {
        control.permitted(caller, "install a plugin", caller.needs(Admin))
    };
    session.clone().call(Quick, may_install).await?;
    let signature = headers.get(SIGNATURE).map(|encoded| {
        let text =
            BASE64_STANDARD.decode(encoded).ok().and_then(|text| String::from_utf8(text).ok());
        text.ok_or_else(|| Failure::invalid(format!("{SIGNATURE} takes a .minisig file in Base64")))
    });
    let signature = signature.transpose()?;

    let turn = session.api.uploading.clone().try_acquire_owned();
    let turn = turn.map_err(|_| Failure::busy("another upload is in progress; try again"))?;
    let component =
        body::read(body, limits::PLUGIN_SIZE, session.api.limits.request_timeout).await?;
    session
        .answer(Slow, move |control, caller| {
            let _turn = turn;
            Ok(Installed {
                id: control.install_plugin(caller, &component, signature.as_deref(), None)?,
            })
        })
        .await
}

async fn remove(session: Session, Path(id): Path<String>) -> Reply {
    session.perform(Slow, move |control, caller| control.remove_plugin(caller, &id)).await
}
