//! Has defaults that its own `validate` refuses, and a schema that lies in another file.

use misbehave::*;

guest! {
    config_schema: || r#"{"$ref":"file:///simulated/schema.json"}"#.into(),
    validate: |_| Err(vec![ConfigError { path: "/port".into(), message: "is missing".into() }]),
}
