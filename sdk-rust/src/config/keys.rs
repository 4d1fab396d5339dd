//! Finds the keys that a schema does not know. Serde would pass over them, and a misspelt
//! `active-low` must not silently invert an output.

use crate::{Problems, Value};

/// Extends a JSON Pointer by one step.
pub(super) fn descend(path: &mut String, key: &str) {
    path.push('/');
    path.push_str(&key.replace('~', "~0").replace('/', "~1"));
}

pub(super) fn refuse_unknown(document: &Value, schema: &Value, problems: &mut Problems) {
    Walk { root: schema, path: String::new(), problems }.visit(document, &[schema]);
}

struct Walk<'a> {
    root: &'a Value,
    path: String,
    problems: &'a mut Problems,
}

impl<'a> Walk<'a> {
    /// Checks a value that may follow any of `schemas`.
    fn visit(&mut self, value: &Value, schemas: &[&'a Value]) {
        let mut shapes = Vec::new();
        for schema in schemas {
            self.alternatives(schema, &mut shapes);
        }
        if shapes.iter().any(|shape| shape.as_bool() == Some(true)) {
            return;
        }
        match value {
            Value::Array(items) => {
                for (index, item) in items.iter().enumerate() {
                    let of_item =
                        |shape: &&'a Value| shape["prefixItems"].get(index).or(shape.get("items"));
                    self.enter(
                        &index.to_string(),
                        item,
                        shapes.iter().filter_map(of_item).collect(),
                    );
                }
            }
            // Where no table belongs at all, the parser has the better message.
            Value::Object(table) if shapes.iter().any(|shape| is_table(shape)) => {
                for (key, value) in table {
                    let schemas: Vec<_> =
                        shapes.iter().filter_map(|shape| of_key(shape, key)).collect();
                    if schemas.is_empty() {
                        self.refuse(key, &shapes);
                    }
                    self.enter(key, value, schemas);
                }
            }
            _ => {}
        }
    }

    fn enter(&mut self, step: &str, value: &Value, schemas: Vec<&'a Value>) {
        if value.is_array() || value.is_object() {
            let parent = self.path.len();
            descend(&mut self.path, step);
            self.visit(value, &schemas);
            self.path.truncate(parent);
        }
    }

    /// A schema and all that it refers to or combines: enums, options and flattened structs.
    fn alternatives(&self, schema: &'a Value, shapes: &mut Vec<&'a Value>) {
        if shapes.iter().any(|seen| std::ptr::eq(*seen, schema)) {
            return;
        }
        shapes.push(schema);
        let referred =
            schema["$ref"].as_str().and_then(|to| self.root.pointer(to.strip_prefix('#')?));
        let combined =
            ["allOf", "anyOf", "oneOf"].into_iter().filter_map(|key| schema[key].as_array());
        for part in combined.flatten().chain(referred) {
            self.alternatives(part, shapes);
        }
    }

    fn refuse(&mut self, key: &str, shapes: &[&Value]) {
        let tables = shapes.iter().filter_map(|shape| shape["properties"].as_object());
        let known: Vec<&str> = tables.flat_map(|table| table.keys()).map(String::as_str).collect();
        let nearest = known
            .iter()
            .map(|known| (strsim::osa_distance(&key.to_ascii_lowercase(), known), known))
            .min();
        let fix = match nearest {
            Some((distance, nearest)) if distance <= key.len().max(nearest.len()).div_ceil(3) => {
                format!("did you mean `{nearest}`?")
            }
            Some(_) => format!("the keys here are `{}`", known.join("`, `")),
            None => "there are no keys here".into(),
        };
        let mut path = self.path.clone();
        descend(&mut path, key);
        self.problems.add(path, format!("unknown key `{key}`; {fix}"));
    }
}

fn is_table(shape: &Value) -> bool {
    let kind = &shape["type"];
    kind == "object"
        || kind.as_array().is_some_and(|kinds| kinds.iter().any(|kind| kind == "object"))
}

/// The schema for a key of a struct or of a map.
fn of_key<'a>(shape: &'a Value, key: &str) -> Option<&'a Value> {
    let open = |keyword| shape.get(keyword).filter(|schema| schema.as_bool() != Some(false));
    shape["properties"]
        .get(key)
        .or_else(|| shape["patternProperties"].as_object()?.values().next())
        .or_else(|| open("additionalProperties"))
        .or_else(|| open("unevaluatedProperties"))
}
