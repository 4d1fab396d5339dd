//! `[api]`: the REST API, and the listener that it shares with whatever else speaks HTTP.
//!
//! One thread serves every connection. It never waits for the site: each call into the control
//! layer goes to a bounded pool, in which a stop has a lane of its own.

mod body;
mod failure;
mod listener;
mod logins;
mod openapi;
mod pool;
mod route;
mod routes;
mod session;
mod settings;
mod shapes;
mod stream;
#[cfg(feature = "uc-api")]
mod uc;

use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::map_response;
use axum::response::Response;
use dinrail_control::Control;
use failure::Failure;
use logins::Logins;
use pool::Pool;
pub(crate) use settings::parse;
use settings::{Limits, Settings};
use stream::Hub;
use tokio::sync::Semaphore;

use crate::front_ends::Services;

/// What the requests of one listener share.
pub(crate) struct Api {
    control: Arc<Control>,
    services: Services,
    limits: Limits,
    pool: Pool,
    logins: Logins,
    hub: Hub,
    /// An upload is held in memory, so there is one at a time.
    uploading: Arc<Semaphore>,
}

impl Api {
    fn new(control: Arc<Control>, services: Services, limits: Limits) -> Arc<Self> {
        Arc::new(Self {
            control,
            services,
            pool: Pool::default(),
            logins: Logins::new(limits.failed_logins),
            hub: Hub::new(limits.subscribers()),
            uploading: Semaphore::new(1).into(),
            limits,
        })
    }
}

/// Everything that the listener serves.
///
/// A route that takes a bearer key belongs in [`routes::all`], which guards and documents it. A
/// protocol with its own keys and errors is merged here, and calls [`Api::authenticate`] itself.
#[cfg_attr(not(feature = "uc-api"), expect(unused_variables))]
fn router(api: &Arc<Api>, settings: &Settings) -> Router {
    let router = route::serve(api, routes::all());
    #[cfg(feature = "console")]
    let router = router.merge(crate::console::routes());
    #[cfg(feature = "uc-api")]
    let router = if settings.uc_api { router.merge(uc::routes(api)) } else { router };
    router.fallback(unknown).layer(map_response(secure))
}

async fn unknown() -> Failure {
    Failure::new(StatusCode::NOT_FOUND, "there is no such route; /api/v1/openapi.json lists them")
}

/// The console's own files are all that a page may load, and no string can become markup.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

async fn secure(mut response: Response) -> Response {
    response.headers_mut().extend(
        [
            (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "no-referrer"),
            (header::CACHE_CONTROL, "no-store"),
        ]
        .map(|(name, value)| (name, HeaderValue::from_static(value))),
    );
    response
}
