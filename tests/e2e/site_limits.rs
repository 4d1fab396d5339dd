//! Site text, names and local requests that could overflow a stack, panic or take minutes.

use serde_json::{Value, json};

use crate::rest::{PLANT, plant};
use crate::support::assert_contains;

const OVERFLOWING: &str = "18446744073709551615s1000000000ns";

#[test]
fn a_deep_site_file_is_refused_and_the_site_runs_on() {
    let (rig, host, _admin) = plant("");
    let keys = ["a"; 70].join(".");
    let deep = format!("{}1{}", format!("{{ {keys} = ").repeat(70), " }".repeat(70));
    rig.site(&format!("{PLANT}[provider.deep]\nplugin = 'virtual'\nconfig = {deep}"));
    for command in [&["check", "site.toml"][..], &["reload"]] {
        assert_contains(&rig.dinrail(command).exits(2).stderr, &["over 256 levels"]);
    }
    assert_eq!(host.terminate().exits(0).events("started").len(), 1);
}

#[test]
fn a_request_from_the_command_line_has_the_same_limits() {
    let (rig, _host, _admin) = plant("");
    let deep = format!("{}1{}", "{\"a\":".repeat(100), "}".repeat(100));
    let refusal = rig.dinrail(&["command", "bench", "help", &deep]).exits(2).stderr;
    assert_contains(&refusal, &["over 64 levels"]);
}

#[test]
fn a_duration_that_overflows_is_refused() {
    let (_rig, _host, admin) = plant("");
    let change = json!({ "path": ["provider", "bench", "period"], "value": OVERFLOWING });
    admin.call("PATCH", "site", change).fails(422, "is not a duration");
    let query = format!("history?items=sensor:bench/di0&start={OVERFLOWING}");
    admin.call("GET", &query, Value::Null).fails(400, "is not a time");
}

#[test]
fn a_long_label_is_not_compared_with_another() {
    let label = "a".repeat(500_000);
    let (_rig, _host, admin) = plant(&format!("item.'unit:a/b'.status-labels.1 = '{label}'"));
    admin.post("actions", json!({ "item": "unit:a/b", "status": format!("b{label}") })).is(404);
}
