//! What a plugin says about itself, checked with no device.

use boon::{CompileError, Compiler, Schemas, SchemeUrlLoader};
use dinrail_host::plugin::{ConfigError, Plugin};
use serde_json::{Value, json};

use super::report::{Finding, Outcome, some_of};

const PLATFORMS: [&str; 5] = ["*", "linux-arm64", "linux-armhf", "linux-x64", "win32"];
const SCHEMA_URL: &str = "dinrail:/config-schema";
/// How many keys are given a value of the wrong type.
const KEYS_TRIED: usize = 32;

/// A plugin whose id or version is malformed does not even load.
pub fn metadata(plugin: &Plugin) -> Outcome {
    let about = plugin.metadata();
    if let Some(unknown) = about.platforms.iter().find(|it| !PLATFORMS.contains(&it.as_str())) {
        let fix = format!("use some of {}", PLATFORMS.join(", "));
        return Err(Finding::fail(format!("{unknown:?} is not a platform"), fix));
    }
    let texts = [("name", &about.name), ("summary", &about.summary), ("author", &about.author)];
    let empty: Vec<_> = texts.iter().filter(|it| it.1.trim().is_empty()).map(|it| it.0).collect();
    if !empty.is_empty() {
        return Err(Finding::warn(
            format!("it has no {}", empty.join(" and no ")),
            "an operator reads these before granting anything; with the SDK, set description and authors in Cargo.toml",
        ));
    }
    Ok(format!("{}, by {}", about.name, about.author))
}

pub fn defaults(plugin: &Plugin) -> Outcome {
    match plugin.validate(&plugin.default_config()?)?.as_slice() {
        [] => Ok("validate accepts the default configuration".into()),
        errors => Err(Finding::fail(
            format!("validate refuses the default configuration: {}", listed(errors)),
            "give defaults that are valid, even if they declare no channel",
        )),
    }
}

pub fn listed(errors: &[ConfigError]) -> String {
    some_of(
        errors.iter().map(|error| format!("{} {}", error.path, error.message).trim().to_owned()),
    )
}

pub fn schema(plugin: &Plugin, config: &Value) -> Outcome {
    let schema = plugin.config_schema()?;
    let (mut compiler, mut schemas) = (Compiler::new(), Schemas::new());
    // With no scheme registered, a $ref reaches neither a file nor the network.
    compiler.use_loader(Box::new(SchemeUrlLoader::new()));
    let unusable = |error: CompileError| {
        Finding::fail(
            format!(
                "config-schema is not a usable JSON Schema: {}",
                one_line(format!("{error:#}"))
            ),
            "return a valid schema, with every $ref inside it",
        )
    };
    compiler.add_resource(SCHEMA_URL, schema.clone()).map_err(unusable)?;
    let index = compiler.compile(SCHEMA_URL, &mut schemas).map_err(unusable)?;

    let complete = plugin.complete_config(config)?;
    for (which, config) in [("default", &plugin.default_config()?), ("given", &complete)] {
        schemas.validate(config, index).map_err(|error| {
            Finding::fail(
                format!(
                    "the {which} configuration breaks the schema: {}",
                    one_line(format!("{error:#}"))
                ),
                "make the schema describe what default-config returns and validate accepts",
            )
        })?;
    }

    let mut accepted = Vec::new();
    let keys = schema["properties"].as_object().into_iter().flatten().map(|(key, _)| key);
    for key in keys.take(KEYS_TRIED) {
        let wrong = [json!([[]]), json!(true), json!("?")].into_iter().map(|value| {
            let mut config = complete.clone();
            config[key] = value;
            config
        });
        let mut ruled_out = wrong.filter(|config| schemas.validate(config, index).is_err());
        if let Some(config) = ruled_out.next()
            && plugin.validate(&config)?.is_empty()
        {
            accepted.push(format!("{key} = {}", config[key]));
        }
    }
    if !accepted.is_empty() {
        return Err(Finding::warn(
            format!("validate accepts what the schema rules out: {}", some_of(accepted)),
            "refuse it in validate, which is all that a site file is checked by",
        ));
    }
    Ok("the configuration fits the schema, and validate agrees with it".into())
}

fn one_line(text: String) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
