//! A route is declared once. Its guard and its entry in the OpenAPI document both come from that.

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::handler::Handler;
use axum::http::{Method, StatusCode, header};
use axum::middleware::{from_fn_with_state, map_response};
use axum::routing::{self, MethodRouter};
use dinrail_control::Role;
use serde_json::{Value as Json, json};
use utoipa::openapi::path::ParameterIn;
use utoipa::{IntoParams, ToSchema};

use super::openapi::{self, Schemas};
use super::{Api, Failure, failure, session};

pub(crate) struct Route {
    pub(super) method: Method,
    /// As axum writes it: `{*id}` may hold slashes.
    pub(super) path: &'static str,
    pub(super) role: Role,
    pub(super) summary: &'static str,
    pub(super) query: Vec<Json>,
    /// The OpenAPI `content` of its request.
    pub(super) takes: Option<Json>,
    /// The same of its reply. With none, it replies 204.
    pub(super) gives: Option<Json>,
    pub(super) schemas: Schemas,
    handler: MethodRouter,
}

macro_rules! methods {
    ($($name:ident $method:ident),*) => {$(
        pub(super) fn $name<T: 'static>(
            path: &'static str,
            role: Role,
            handler: impl Handler<T, ()>,
        ) -> Self {
            Self::new(Method::$method, path, role, routing::$name(handler))
        }
    )*};
}

impl Route {
    methods!(get GET, put PUT, post POST, patch PATCH, delete DELETE);

    fn new(method: Method, path: &'static str, role: Role, handler: MethodRouter) -> Self {
        let (query, schemas) = Default::default();
        Self { method, path, role, summary: "", query, takes: None, gives: None, schemas, handler }
    }

    pub(super) fn about(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    /// Each field of `T` is a parameter in the query.
    pub(super) fn query<T: IntoParams>(self) -> Self {
        let parameters = T::into_params(|| Some(ParameterIn::Query));
        Self { query: parameters.iter().map(|parameter| json!(parameter)).collect(), ..self }
    }

    pub(super) fn header(mut self, name: &str, description: &str) -> Self {
        self.query.push(json!({
            "name": name, "in": "header", "description": description, "schema": { "type": "string" },
        }));
        self
    }

    pub(super) fn takes<T: ToSchema>(mut self) -> Self {
        Self { takes: Some(json_content(self.schemas.refer::<T>())), ..self }
    }

    pub(super) fn gives<T: ToSchema>(mut self) -> Self {
        Self { gives: Some(json_content(self.schemas.refer::<T>())), ..self }
    }

    pub(super) fn gives_list<T: ToSchema>(mut self) -> Self {
        let list = json!({ "type": "array", "items": self.schemas.refer::<T>() });
        Self { gives: Some(json_content(list)), ..self }
    }

    /// For a body that has no schema.
    pub(super) fn takes_any(self, media_type: &str) -> Self {
        Self { takes: Some(json!({ media_type: {} })), ..self }
    }

    /// For a reply that has no schema.
    pub(super) fn gives_any(self, media_type: &str) -> Self {
        Self { gives: Some(json!({ media_type: {} })), ..self }
    }
}

pub(super) fn json_content(schema: Json) -> Json {
    json!({ "application/json": { "schema": schema } })
}

/// Serves `routes`, each behind its guard, and the document that describes them.
pub(super) fn serve(api: &Arc<Api>, mut routes: Vec<Route>) -> Router {
    let itself = |handler| {
        Route::new(Method::GET, "/api/v1/openapi.json", Role::Viewer, handler)
            .about("This document")
            .gives_any("application/json")
    };
    let document = openapi::document(routes.iter().chain([&itself(MethodRouter::new())]));
    let reply = ([(header::CONTENT_TYPE, "application/json")], Bytes::from(document.to_string()));
    routes.push(itself(routing::get(reply)));

    let router = routes.into_iter().fold(Router::new(), |router, route| {
        let guard = from_fn_with_state((api.clone(), route.role), session::admit);
        router.route(route.path, route.handler.route_layer(guard))
    });
    router.method_not_allowed_fallback(wrong_method).layer(map_response(failure::as_json))
}

async fn wrong_method() -> Failure {
    Failure::new(StatusCode::METHOD_NOT_ALLOWED, "use one of the methods in the Allow header")
}
