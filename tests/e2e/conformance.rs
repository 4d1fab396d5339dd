//! `dinrail plugin test` passes the bundled providers, and finds what is wrong with the others.

use serde_json::Value;

use crate::support::{Rig, assert_contains, guest};

/// The budgets suit an unoptimised host.
const SITE: &str = r#"
[provider.panel]
plugin = "gpio"
budget = "100ms"
config.lines = [
  { name = "start", offset = 5, count = "rising" },
  { name = "lamp", offset = 17, output = true, active-low = true },
  { name = "fan", offset = 18, output = true, pwm = 100 },
]

[provider.board]
plugin = "sysfs"
budget = "100ms"
config.files = [
  { name = "cpu", path = "temp", scale = 0.001 },
  { name = "led", path = "led/brightness", type = "digital", output = true },
]

[provider.skid]
plugin = "modbus"
budget = "100ms"
config.points = [
  { name = "flow", at = "i0", type = "f32" },
  { name = "pump", at = "c0", output = true },
  { name = "speed", at = "h16", output = true, scale = 0.1, offset = -5 },
]

[provider.other]
plugin = "modbus"
"#;

/// The names of the checks that ended with `result`.
fn checks<'a>(report: &'a Value, result: &str) -> Vec<&'a str> {
    let all = report["checks"].as_array().unwrap().iter();
    all.filter(|it| it["result"] == result).map(|it| it["check"].as_str().unwrap()).collect()
}

fn check<'a>(report: &'a Value, name: &str) -> &'a Value {
    report["checks"].as_array().unwrap().iter().find(|it| it["check"] == name).unwrap()
}

fn test_guest(name: &str, code: i32) -> Value {
    let file = guest(name);
    Rig::new().dinrail(&["plugin", "test", file.to_str().unwrap(), "--json"]).exits(code).json()
}

#[track_caller]
fn fails(name: &str, failing: &str, detail: &str) -> Value {
    let report = test_guest(name, 1);
    let check = check(&report, failing);
    assert_eq!(check["result"], "fail", "{name}: {report:#}");
    assert_contains(check["detail"].as_str().unwrap(), &[detail]);
    assert!(check["fix"].is_string());
    report
}

#[test]
fn the_bundled_providers_pass_every_check() {
    let rig = Rig::new();
    rig.site(SITE);
    for (id, name) in [("gpio", "panel"), ("sysfs", "board"), ("modbus", "skid")] {
        let call = ["plugin", "test", id, "--site", "site.toml", "--provider", name, "--json"];
        let report = rig.dinrail(&call).exits(0).json();
        assert_eq!(checks(&report, "pass").len(), 11, "{report:#}");
    }
}

#[test]
fn the_network_providers_pass_every_check_as_their_examples_set_them_up() {
    for (id, example) in [
        ("can", include_str!("../../examples/can.toml")),
        ("iono-web", include_str!("../../examples/iono-web.toml")),
    ] {
        let rig = Rig::new();
        rig.write("site.toml", example.replace("\nplugin = ", "\nbudget = '1s'\nplugin = "));
        let report = rig.dinrail(&["plugin", "test", id, "--site", "site.toml", "--json"]);
        let report = report.exits(0).json();
        assert_eq!(checks(&report, "pass").len(), 11, "{report:#}");
    }
}

#[test]
fn what_was_not_exercised_does_not_pass() {
    let rig = Rig::new();
    let report = rig.dinrail(&["plugin", "test", "virtual", "--json"]).exits(0).json();
    assert_eq!(checks(&report, "untested"), ["safe-state", "recovery"]);

    let config = r#"files=[{ name = "cpu", path = "temp" }]"#;
    let table = rig.dinrail(&["plugin", "test", "sysfs", "--config", config]).exits(0).stdout;
    assert_contains(&table, &["safe-state  untested  it has no outputs", "0 failed, 1 untested"]);
}

#[test]
fn an_unknown_plugin_is_tested_on_plain_devices() {
    let report = test_guest("healthy", 0);
    assert_eq!(checks(&report, "untested"), [""; 0]);
    assert_contains(check(&report, "safe-state")["detail"].as_str().unwrap(), &["files.relay"]);
}

#[test]
fn a_wrong_call_is_not_blamed_on_the_plugin() {
    let rig = Rig::new();
    rig.site(SITE);
    for (arguments, fix) in [
        (&["--config", "max-gap"][..], "write KEY=VALUE"),
        (&["--config", "max-gaps=1"], "max-gap"),
        (&["--site", "site.toml"], "give --provider one of skid, other"),
        (&["--site", "site.toml", "--provider", "skit"], "did you mean \"skid\"?"),
    ] {
        let call = [&["plugin", "test", "modbus"], arguments].concat();
        assert_contains(&rig.dinrail(&call).exits(2).stderr, &[fix]);
    }
}

#[test]
fn it_fails_a_wrong_description() {
    let report = fails("misdescribes", "defaults", "/port is missing");
    assert_eq!(checks(&report, "fail"), ["defaults", "schema"]);
    assert_eq!(checks(&report, "pass"), ["metadata"]);
    fails("malformed-json", "defaults", "malformed JSON");
    fails("trap-in-config-schema", "schema", "trapped");
    fails("spin-in-requests", "requests", "did not return");
    fails("wrong-platform", "metadata", "its platforms are");
    fails("trap-at-start", "metadata", "trapped");
}

#[test]
fn it_fails_a_plugin_that_reaches_past_its_requests() {
    for kind in ["gpio", "i2c", "spi", "sysfs", "socket", "modbus"] {
        fails(&format!("escape-{kind}"), "grants", "outside the grant");
    }
    fails("escape-grant-names", "grants", "there is no sysfs grant named");
}

#[test]
fn it_fails_a_plugin_that_leaves_an_output_on() {
    fails("energises-in-initialize", "initialize", "\"relay\" departs from the safe state");
    fails("lies-in-safe-state", "safe-state", "\"relay\" departs from the safe state");
    fails(
        "caches-safe-state",
        "safe-state",
        "on a fresh instance it left on caches-safe-state.files.relay",
    );

    let report =
        fails("energises-unguarded", "initialize", "switched on energises-unguarded.files.relay");
    assert_contains(check(&report, "requests")["detail"].as_str().unwrap(), &["has no safe value"]);
    assert_eq!(
        check(&report, "grants")["detail"],
        "requested, but not used in this run: \"spare\" in files.read"
    );
}

#[test]
fn a_heartbeat_is_not_taken_for_an_output() {
    let rig = Rig::new();
    rig.install_guest("slow-heartbeat")
        .site("[provider.a]\nplugin = 'slow-heartbeat'\nbudget = '400ms'");
    let call = ["plugin", "test", "slow-heartbeat", "--site", "site.toml", "--json"];
    let report = rig.dinrail(&call).exits(0).json();
    assert_eq!(
        check(&report, "safe-state")["detail"],
        "the running instance and a fresh one each put back slow-heartbeat.files.relay"
    );
}

#[test]
fn it_fails_a_plugin_that_mishandles_a_lost_device() {
    fails("hides-errors", "recovery", "every channel stayed good");
    fails("never-recovers", "recovery", "did not recover");
}

#[test]
fn it_fails_a_plugin_that_misbehaves_in_the_scan() {
    for (name, detail) in [
        ("spin-in-read-inputs", "read-inputs did not return"),
        ("sleeps-for-ever", "read-inputs did not return"),
        ("trap-in-write-outputs", "in write-outputs"),
        ("trap-in-safe-state", "in safe-state"),
        ("trap-in-shutdown", "in shutdown"),
        ("memory-hog", "memory limit"),
        ("too-few-inputs", "returned 0 values"),
        ("duplicate-names", "twice"),
        ("not-a-number", "level was not a finite number"),
        ("floods", "were dropped"),
    ] {
        fails(name, "scan", detail);
    }
    fails("trap-in-command", "commands", "trapped");
}

#[test]
fn it_fails_a_plugin_that_is_over_its_budget_yet_returns() {
    let (rig, lines) = (Rig::new(), (0..60).map(|n| format!("{{ name = 'f{n}', path = 'f' }}")));
    let files = lines.collect::<Vec<_>>().join(", ");
    let test = |budget: &str| {
        rig.site(&format!(
            "[provider.a]\nplugin = 'sysfs'\nbudget = '{budget}'\nconfig.files = [{files}]"
        ));
        rig.dinrail(&["plugin", "test", "sysfs", "--site", "site.toml", "--json"])
    };
    test("500ms").exits(0);
    let report = test("100us").exits(1).json();
    assert_eq!(checks(&report, "fail"), ["budget"]);
    assert_contains(check(&report, "budget")["detail"].as_str().unwrap(), &["of a 100µs budget"]);
}
