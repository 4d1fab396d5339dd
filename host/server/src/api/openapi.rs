//! The OpenAPI document, made from the routes that are served.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};
use utoipa::ToSchema;

use super::Failure;
use super::route::{Route, json_content};

/// Named schemas.
#[derive(Default)]
pub(super) struct Schemas(BTreeMap<String, Json>);

impl Schemas {
    /// Adds `T` and all that it uses, and gives a reference to it.
    pub(super) fn refer<T: ToSchema>(&mut self) -> Json {
        let mut used = vec![(T::name().into_owned(), T::schema())];
        T::schemas(&mut used);
        self.0.extend(used.into_iter().map(|(name, schema)| (name, json!(schema))));
        json!({ "$ref": format!("#/components/schemas/{}", T::name()) })
    }
}

pub(super) fn document<'a>(routes: impl Iterator<Item = &'a Route>) -> Json {
    let (mut paths, mut schemas) = (json!({}), Schemas::default());
    let failure = schemas.refer::<Failure>();
    for route in routes {
        paths[route.path.replace('*', "")][route.method.as_str().to_lowercase()] = operation(route);
        schemas.0.extend(route.schemas.0.clone());
    }
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "dinrail",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Operates a running site. `x-role` is the least role that an operation takes.",
        },
        "security": [{ "key": [] }],
        "paths": paths,
        "components": {
            "securitySchemes": { "key": { "type": "http", "scheme": "bearer" } },
            "responses": {
                "Failure": { "description": "It was not done.", "content": json_content(failure) },
            },
            "schemas": schemas.0,
        },
    })
}

fn operation(route: &Route) -> Json {
    let segments = || route.path.trim_start_matches("/api/v1").split('/').skip(1);
    let bare = |segment: &'static str| segment.trim_matches(['{', '*', '}']);
    let in_path = segments().filter(|segment| segment.starts_with('{')).map(|segment| {
        json!({ "name": bare(segment), "in": "path", "required": true, "schema": { "type": "string" } })
    });
    let words: Vec<&str> = segments().map(bare).collect();
    let mut operation = json!({
        "operationId": format!("{}_{}", route.method, words.join("_")).to_lowercase().replace('.', "_"),
        "summary": route.summary,
        "tags": words.first_chunk::<1>(),
        "x-role": route.role,
        "parameters": in_path.chain(route.query.iter().cloned()).collect::<Json>(),
        "responses": { "default": { "$ref": "#/components/responses/Failure" } },
    });
    if let Some(content) = &route.takes {
        operation["requestBody"] = json!({ "required": true, "content": content });
    }
    let (status, success) = match &route.gives {
        Some(content) => ("200", json!({ "description": "It was done.", "content": content })),
        None => ("204", json!({ "description": "It was done." })),
    };
    operation["responses"][status] = success;
    operation
}
