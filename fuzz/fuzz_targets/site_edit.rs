//! An edit is refused, or gives TOML in which that value, and no other, has changed. This opens no device.
//!
//! An input that starts with `{` has the body of a `PATCH /site` on each line. Any other is a series
//! of choices that build such bodies, since changing bytes of JSON seldom changes its shape.
#![no_main]

use dinrail_control::{limits, policy, put};
use dinrail_host::Site;
use dinrail_host::site::reader::Reader;
use dinrail_server::Files;
use libfuzzer_sys::arbitrary::{Result, Unstructured};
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

const PLACES: [&str; 5] = [
    "api listen",
    "item sensor:a/t valid min",
    "provider a grant files safe o",
    "provider a config files name",
    "link from",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bodies: Vec<Json> = if input.starts_with(b"{") {
        input.split(|byte| *byte == b'\n').map_while(|line| limits::from_json(line).ok()).collect()
    } else {
        let mut choices = Unstructured::new(input);
        std::iter::from_fn(|| (!choices.is_empty()).then(|| body(&mut choices).ok())?)
            .take(4)
            .collect()
    };
    let edited = bodies.iter().try_fold(SITE.to_owned(), |text, body| edit(&text, body));
    let Some(text) = edited.filter(|text| text != SITE) else { return };
    if let Ok(site) = Site::parse(&text, "site.toml") {
        let _ = policy::check(&Site::parse(SITE, "site.toml").unwrap(), &site);
        let _ = dinrail_control::Settings::parse(&site);
        let _ = dinrail_server::Settings::parse(&site, &mut Files::default());
    }
});

fn body(choices: &mut Unstructured) -> Result<Json> {
    let place = choices.choose(&PLACES)?.split(' ');
    let mut path = Vec::from_iter(place.take(choices.int_in_range(1..=6)?));
    if choices.arbitrary()? {
        path.push(key(choices)?);
    }
    Ok(json!({ "path": path, "value": value(choices, 4)? }))
}

fn key<'a>(choices: &mut Unstructured<'a>) -> Result<&'a str> {
    let known = Vec::from_iter(PLACES.iter().flat_map(|place| place.split(' ')));
    if choices.ratio(7, 8)? { choices.choose(&known).copied() } else { choices.arbitrary() }
}

fn value(choices: &mut Unstructured, depth: u8) -> Result<Json> {
    let entries = 0..choices.int_in_range(0..=3)?;
    Ok(match choices.int_in_range(0..=if depth == 0 { 4 } else { 8 })? {
        0 => Json::Null,
        1 => choices.arbitrary::<bool>()?.into(),
        2 => choices.arbitrary::<u64>()?.into(),
        3 => choices.arbitrary::<f64>()?.into(),
        4 => key(choices)?.into(),
        5 | 6 => entries.map(|_| value(choices, depth - 1)).collect::<Result<_>>()?,
        _ => entries
            .map(|_| Ok((key(choices)?, value(choices, depth - 1)?)))
            .collect::<Result<_>>()?,
    })
}

fn edit(text: &str, body: &Json) -> Option<String> {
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
