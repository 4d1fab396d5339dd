//! What `dinrail check` makes of `[item]` and `[driver]` tables.

use serde_json::json;

use super::BENCH;
use crate::support::{Rig, assert_contains};

#[test]
fn logics_are_inferred_and_a_driver_gives_defaults() {
    let rig = Rig::new();
    rig.site(&format!(
        r#"{BENCH}
        [provider.one]
        plugin = "virtual"
        config = {{ digital-inputs = 1, digital-outputs = 1 }}
        [driver."io.blinds"]
        logic = "multistep"
        steps = ["3s", "4s"]
        warmup = "1s"
        [item]
        "unit:a/blind" = {{ driver = "io.blinds", channel = "do0", direction = "do1", warmup = "2s" }}
        "unit:a/lamp" = {{ driver = "io.default", channel = ["do2", "io.do3"] }}
        "unit:a/only" = {{ provider = "one" }}
        "unit:a/flag" = {{}}
        "sensor:b/one" = {{ channel = "io.ai0" }}
        "sensor:b/mean" = {{ channel = ["io.ai0", "io.ai1"] }}
        "sensor:b/only" = {{ provider = "one" }}
        "#
    ));
    let items = rig.ask("check site.toml")["items"].as_array().unwrap().clone();
    assert_eq!(
        json!(items.iter().map(|item| &item["logic"]).collect::<Vec<_>>()),
        json!(["multistep", "basic", "usp", null, "sensor", "esensor", "ssp"])
    );
    let options = &items[0]["options"];
    assert_eq!((&options["steps"], &options["warmup"]), (&json!(["3s", "4s"]), &json!("2s")));
    assert_contains(
        &rig.shell("check site.toml").stdout,
        &["unit:a/lamp: basic on io.do2, io.do3"],
    );
}

#[test]
fn a_mistake_is_refused_with_its_line_and_its_fix() {
    let rig = Rig::new();
    let link = "[[link]]\nfrom = \"io.di0\"\nto = \"io.do6\"\n";
    let first = "[item]\n\"unit:a/first\".channel = \"io.do5\"\n";
    for (item, cause, fix) in [
        (
            r#""unit:a/x".channel = "io.do6""#,
            "already has a writer, the link at line 12",
            "one writer",
        ),
        (r#""unit:a/x".channel = "io.do5""#, "the item unit:a/first at line 16", "one writer"),
        (r#""unit:a/x".channel = ["io.do0", "io.do0"]"#, "already has a writer", "one writer"),
        (r#""unit:a/x".chanel = "io.do0""#, "unknown key", "did you mean \"channel\""),
        (r#""unit:a/x".channel = "io.do00""#, "no channel named", "did you mean \"do0\""),
        (r#""unit:a/x".channel = "io.di0""#, "is an input", "make the item a sensor"),
        (r#""unit:a/x".channel = ["io.do0", "io.ao0"]"#, "does not fit", "one type"),
        (
            r#""unit:a/x" = { channel = "io.do0", invert = true }"#,
            "is inverted",
            "safe = { do0 = true }",
        ),
        (
            r#""unit:a/x" = { channel = "io.do0", invert = "io.do1" }"#,
            "not a channel of this item",
            "io.do0",
        ),
        (
            r#""unit:a/x" = { channel = "io.do7", direction = "io.do0", steps = "1s" }"#,
            "runs a motor",
            "do7 = false",
        ),
        (
            r#""unit:a/x" = { channel = "io.do0", steps = "1s" }"#,
            "needs direction",
            "add direction",
        ),
        (r#""unit:a/x".provider = "io""#, "has 10 outputs, not one", "channel ="),
        (r#""unit:a/x".driver = "io.blinds""#, "no driver named", "remove it"),
        (r#""unit:a/x".logic = "esensor""#, "makes a sensor, not a unit", "change"),
        (r#""unit:io/do0" = {}"#, "an item already", "another group"),
        (r#""unit:x" = {}"#, "not an item's id", "GROUP/NAME"),
        (r#""sensor:a/first" = {}"#, "unit:a/first has this group and name", "rename"),
        (r#""sensor:a/x" = { channel = "io.ai0", debounce-on = "1s" }"#, "is analog", "dead-band"),
        (r#""sensor:a/x" = { channel = "io.ai0", scale = 0 }"#, "other than 0", "0.1"),
        (
            r#""sensor:a/x".valid = { min = 5, below = 5 }"#,
            "no value is in this range",
            "lower end",
        ),
    ] {
        rig.site(&format!("{BENCH}{link}{first}{item}"));
        assert_contains(
            &rig.shell("check site.toml").exits(2).stderr,
            &["site.toml:17: ", cause, fix],
        );
    }
}
