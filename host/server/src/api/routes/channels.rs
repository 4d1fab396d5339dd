//! Channels, their forces, and the points of simulated devices.

use std::time::Duration;

use axum::extract::{Path, Query};
use dinrail_control::Role::{Operator, Viewer};
use dinrail_host::channel::Value;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value as Json;
use utoipa::{IntoParams, ToSchema};

use crate::api::body::{Sent, duration};
use crate::api::pool::Lane::Quick;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};
use crate::api::shapes;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/v1/channels", Viewer, list)
            .about("Every channel that the key may see")
            .query::<Filter>()
            .gives_list::<shapes::Channel>(),
        Route::get("/api/v1/channels/{name}", Viewer, show)
            .about("One channel")
            .gives::<shapes::Channel>(),
        Route::put("/api/v1/channels/{name}", Operator, write)
            .about("Writes an output that has no other writer")
            .takes::<Write>(),
        Route::put("/api/v1/channels/{name}/force", Operator, force)
            .about("Forces an input or an output")
            .takes::<NewForce>(),
        Route::delete("/api/v1/channels/{name}/force", Operator, unforce)
            .about("Removes a channel's force, if it has one"),
        Route::get("/api/v1/simulation", Viewer, points)
            .about("The points of the simulated devices")
            .gives_list::<shapes::Point>(),
        Route::put("/api/v1/simulation/{*name}", Operator, simulate)
            .about("Sets an input of a simulated device")
            .takes::<PointValue>(),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Only this provider's.
    provider: Option<String>,
    /// Only those that have a force, or only those that have none.
    forced: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Write {
    #[serde(deserialize_with = "value")]
    #[schema(value_type = shapes::Value)]
    value: Value,
    /// The output goes safe unless it is written again within this time.
    #[serde(default, deserialize_with = "duration")]
    #[schema(value_type = Option<String>, example = "5s")]
    lease: Option<Duration>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewForce {
    #[serde(deserialize_with = "value")]
    #[schema(value_type = shapes::Value)]
    value: Value,
    /// The force ends by itself after this time.
    #[serde(default, deserialize_with = "duration")]
    #[schema(value_type = Option<String>, example = "10m")]
    expiry: Option<Duration>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PointValue {
    value: Json,
}

fn value<'de, D: Deserializer<'de>>(input: D) -> Result<Value, D::Error> {
    Value::deserialize(input).map_err(|_| Error::custom("value must be true, false or a number"))
}

async fn list(session: Session, Query(filter): Query<Filter>) -> Reply {
    session
        .answer(Quick, move |control, caller| {
            let mut channels = control.channels(caller);
            channels.retain(|channel| {
                let provider = channel.name.split('.').next();
                filter.forced.is_none_or(|forced| forced == channel.force.is_some())
                    && (filter.provider.is_none() || filter.provider.as_deref() == provider)
            });
            Ok(channels)
        })
        .await
}

async fn show(session: Session, Path(name): Path<String>) -> Reply {
    session.answer(Quick, move |control, caller| control.channel(caller, &name)).await
}

async fn write(session: Session, Path(name): Path<String>, Sent(write): Sent<Write>) -> Reply {
    let Write { value, lease } = write;
    session.perform(Quick, move |control, caller| control.write(caller, &name, value, lease)).await
}

async fn force(session: Session, Path(name): Path<String>, Sent(force): Sent<NewForce>) -> Reply {
    let NewForce { value, expiry } = force;
    session.perform(Quick, move |control, caller| control.force(caller, &name, value, expiry)).await
}

async fn unforce(session: Session, Path(name): Path<String>) -> Reply {
    session.perform(Quick, move |control, caller| control.unforce(caller, &name).map(drop)).await
}

async fn points(session: Session) -> Reply {
    session.answer(Quick, |control, caller| control.simulated_points(caller)).await
}

async fn simulate(session: Session, Path(name): Path<String>, Sent(to): Sent<PointValue>) -> Reply {
    session.perform(Quick, move |control, caller| control.simulate(caller, &name, &to.value)).await
}
