//! Device templates: Jinja text that renders to YAML or JSON, within limits on work and size.

use std::collections::BTreeMap;
use std::io::{Cursor, ErrorKind};
use std::path::PathBuf;

use dinrail_host::printable;
use dinrail_host::site::suggest;
use minijinja::value::{Serde, Value};
use minijinja::{Environment, UndefinedBehavior};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::Table;
use crate::limits::{check_size, from_json};
use crate::{Error, Result};

/// Roughly, instructions.
const FUEL: u64 = 2_000_000;
const DEPTH: usize = 64;
const RENDERED_BYTES: usize = 1 << 20;
const VARIABLES_BYTES: usize = 16 << 10;
/// Of two files with one name, the first here wins.
const EXTENSIONS: [(&str, Notation); 3] =
    [("yml", Notation::Yaml), ("yaml", Notation::Yaml), ("json", Notation::Json)];

/// What a template renders to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Notation {
    /// From a `.yml` or `.yaml` file.
    Yaml,
    /// From a `.json` file.
    Json,
}

/// One template, as it is listed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Template {
    /// Its file's name, without the extension.
    pub name: String,
    /// What it renders to.
    pub notation: Notation,
}

/// The templates of one folder.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Templates(BTreeMap<String, (Notation, Vec<u8>)>);

impl Templates {
    /// Picks them out of a folder's files.
    pub fn among(files: &[(PathBuf, Vec<u8>)]) -> Self {
        let mut templates = BTreeMap::new();
        for (extension, notation) in EXTENSIONS {
            for (path, text) in files {
                let fits = path.extension().is_some_and(|it| it == extension);
                if let Some(name) = path.file_stem().and_then(|it| it.to_str()).filter(|_| fits) {
                    templates.entry(name.into()).or_insert_with(|| (notation, text.clone()));
                }
            }
        }
        Self(templates)
    }

    /// Each, by name.
    pub fn list(&self) -> Vec<Template> {
        let entries = self.0.iter();
        entries
            .map(|(name, (notation, _))| Template { name: name.clone(), notation: *notation })
            .collect()
    }

    /// With `only_ids`, a variable may be missing unless an item's id needs it.
    pub(super) fn render(&self, name: &str, variables: &Table, only_ids: bool) -> Result<Json> {
        let (notation, source) = self.0.get(name).ok_or_else(|| {
            let fix = match self.0.is_empty() {
                true => "put it in the site's template-dir, and reload".into(),
                false => suggest(name, self.0.keys().map(String::as_str)),
            };
            Error::NotFound(format!("there is no device template named {name:?}; {fix}"))
        })?;
        if Json::from(variables.clone()).to_string().len() > VARIABLES_BYTES {
            return Err(Error::Invalid(format!(
                "give at most {VARIABLES_BYTES} bytes of variables"
            )));
        }
        let failed = |why: String| Error::Failed(printable(&format!("the template {name}: {why}")));
        let source = str::from_utf8(source).map_err(|_| failed("save it as UTF-8".into()))?;
        let text = fill(name, source.trim_start_matches('\u{feff}'), variables, only_ids);
        let text = text.map_err(failed)?;
        let parsed = match notation {
            Notation::Json => from_json(&text).map_err(|error| error.to_string()),
            Notation::Yaml => yaml(&text).map_err(|error| error.to_string()),
        };
        parsed.map_err(|why| failed(format!("what it renders to cannot be read: {why}")))
    }
}

fn fill(name: &str, source: &str, variables: &Table, lenient: bool) -> Result<Vec<u8>, String> {
    let mut engine = Environment::new();
    engine.set_fuel(Some(FUEL));
    engine.set_recursion_limit(DEPTH);
    engine.set_auto_escape_callback(|_| minijinja::AutoEscape::None);
    engine.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    if lenient {
        // No id can hold this, so a missing variable cannot make it name another item.
        let (strict, unset) = (engine.clone(), Value::from("(unset)"));
        engine.set_undefined_behavior(UndefinedBehavior::Lenient);
        engine.set_formatter(move |out, state, value| {
            // `a if b` with no `else` is undefined too, but even a strict engine prints that.
            let is_missing =
                value.is_undefined() && strict.empty_state().format(value.clone()).is_err();
            minijinja::escape_formatter(out, state, if is_missing { &unset } else { value })
        });
    }
    let mut room = Cursor::new(vec![0; RENDERED_BYTES].into_boxed_slice());
    let template =
        engine.template_from_named_str(name, source).map_err(|error| error.to_string())?;
    template.render_captured_to(Value::from(Serde(variables)), &mut room).map_err(|error| {
        let cause =
            std::error::Error::source(&error).and_then(|it| it.downcast_ref::<std::io::Error>());
        match cause.map(std::io::Error::kind) {
            Some(ErrorKind::WriteZero) => format!("it renders to over {RENDERED_BYTES} bytes"),
            _ => error.to_string(),
        }
    })?;
    Ok(room.get_ref()[..room.position() as usize].to_vec())
}

/// By way of YAML's own values, which have merge keys, and numbers as keys.
fn yaml(text: &[u8]) -> Result<Json, Box<dyn std::error::Error>> {
    check_size(serde_norway::Deserializer::from_slice(text), text.len())?;
    let mut value: serde_norway::Value = serde_norway::from_slice(text)?;
    value.apply_merge()?;
    Ok(serde_json::to_value(value)?)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn render(source: &str, lenient: bool) -> Result<Json, String> {
        let files = [("t.json", "0"), ("t.yml", source)].map(|(name, it)| (name.into(), it.into()));
        let variables = Table::from_iter([("N".into(), "7".into())]);
        Templates::among(&files).render("t", &variables, lenient).map_err(|it| it.to_string())
    }

    #[test]
    fn yaml_wins_and_may_merge_and_number_its_keys() {
        let rendered = render("a: &a {0: shut}\nb: {<<: *a, 1: '{{ N|int + 1 }}'}", false);
        assert_eq!(rendered.unwrap()["b"], json!({ "0": "shut", "1": "8" }));
    }

    #[test]
    fn a_missing_variable_never_renders_as_nothing() {
        assert!(render("id: p{{ M }}", false).unwrap_err().contains("undefined"));
        assert_eq!(render("id: p{{ M }}{{ 1 if M }}", true), Ok(json!({ "id": "p(unset)" })));
        assert_eq!(render("{% if M %}1{% endif %}{{ M|default(2) }}", false), Ok(json!(2)));
    }

    #[test]
    fn work_size_and_depth_are_bounded() {
        for (source, why) in [
            (
                "{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}",
                "fuel",
            ),
            ("{% for a in range(9999) %}{{ N * 200 }}{% endfor %}", "renders to over"),
            ("{% macro again() %}{{ again() }}{% endmacro %}{{ again() }}", "recursion"),
            ("[&a [{{ '1,' * 500 }}], {{ '*a,' * 500 }}]", "over 200000 values"),
            ("{% include 'other' %}", "not found"),
        ] {
            let refusal = render(source, false).unwrap_err();
            assert!(refusal.contains(why), "{refusal}");
        }
    }
}
