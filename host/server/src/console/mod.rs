//! The web console's files. They hold nothing about the site, so they need no key.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{MethodRouter, get};

macro_rules! assets {
    ($($name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("assets/", $name)))),*]
    };
}

pub(crate) fn routes() -> Router {
    let assets = assets![
        "api.js",
        "banners.js",
        "base.css",
        "connection.js",
        "dialogs.js",
        "dom.js",
        "form/fields.js",
        "form/form.js",
        "form/inputs.js",
        "form/schema.js",
        "format.js",
        "icon.svg",
        "main.js",
        "pages.css",
        "pages/audit.js",
        "pages/channel.js",
        "pages/channels.js",
        "pages/fleet.js",
        "pages/index.js",
        "pages/list.js",
        "pages/mirror.js",
        "pages/plugins.js",
        "pages/provider.js",
        "pages/providers.js",
        "pages/scan.js",
        "pages/simulation.js",
        "past.js",
        "plot.js",
        "polled.js",
        "scan-times.js",
        "shell.css",
        "shell.js",
        "sign-in.js",
        "site.js",
        "trends.js",
    ];
    let page = Router::new().route("/", serve("index.html", include_str!("assets/index.html")));
    assets.into_iter().fold(page, |router, (name, text)| {
        router.route(&format!("/console/{name}"), serve(name, text))
    })
}

fn serve(name: &str, text: &'static str) -> MethodRouter {
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    get(([(CONTENT_TYPE, media_type)], text))
}
