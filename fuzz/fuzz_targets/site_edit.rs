//! Each line is the body of a `PATCH /site`. It is refused, or gives TOML in which that value, and
//! no other, has changed. This opens no device.
#![no_main]

use dinrail_control::{limits, policy, put};
use dinrail_host::Site;
use dinrail_host::site::reader::Reader;
use dinrail_server::Files;
use serde_json::{Value as Json, json};

/// Each way in which TOML can write a table or a list.
const SITE: &str = r#"# The plant
api.listen = "127.0.0.1:0"
item."sensor:a/t" = { channel = "a.in", valid.min = 0 }

[provider.a]   # by the door
plugin = "sysfs"
grant.files = { sysfs = "files", write = ["o"], safe = { o = "0" } }
config.files = [
  # Outputs
  { name = "o", output = true },   # a relay
]

[[link]]
from = "a.in"
to = "a.o"
"#;

libfuzzer_sys::fuzz_target!(|bodies: &[u8]| {
    let mut text = SITE.to_owned();
    for body in bodies.split(|byte| *byte == b'\n') {
        let Some(changed) = edit(&text, body) else { return };
        text = changed;
    }
    if let Ok(site) = Site::parse(&text, "site.toml") {
        let _ = policy::check(&Site::parse(SITE, "site.toml").unwrap(), &site);
        let _ = dinrail_control::Settings::parse(&site);
        let _ = dinrail_server::Settings::parse(&site, &mut Files::default());
    }
});

fn edit(text: &str, body: &[u8]) -> Option<String> {
    let body: Json = limits::from_json(body).ok()?;
    let path: Vec<&str> =
        body["path"].as_array()?.iter().map(Json::as_str).collect::<Option<_>>()?;
    let mut document = text.parse().unwrap();
    put(&mut document, &path, &body["value"]).ok()?;
    let (changed, mut expected) = (document.to_string(), tables(text));
    *path.iter().fold(&mut expected, |table, key| &mut table[key]) = body["value"].clone();
    assert_eq!(essence(tables(&changed)), essence(expected), "{changed}");
    Some(changed)
}

fn tables(text: &str) -> Json {
    let reader = Reader::parse(text, "site.toml".as_ref());
    reader.unwrap_or_else(|why| panic!("{why}\n{text}")).root().field.json().unwrap()
}

/// TOML has no null, a table may exist only by its keys, and 1 stands for 1.0.
fn essence(json: Json) -> Json {
    let matters = |it: &Json| !it.is_null() && *it != json!({}) && *it != json!([]);
    match json {
        Json::Number(number) => number.as_f64().into(),
        Json::Array(list) => list.into_iter().map(essence).filter(matters).collect(),
        Json::Object(table) => {
            let entries = table.into_iter().map(|(key, value)| (key, essence(value)));
            entries.filter(|(_, value)| matters(value)).collect()
        }
        other => other,
    }
}
