//! Wrong site files and wrong plugin files, as `check`, `run` and `plugin` report them.

use std::fs;

use serde_json::json;

use crate::run::{RELAY, relay_rig};
use crate::support::{Rig, assert_contains};

const VIRTUAL: &[u8] = include_bytes!("../../host/core/bundled/virtual.wasm");

/// `component` with each `from` changed to `to`, which has the same length.
fn patched(component: &[u8], from: &str, to: &str) -> Vec<u8> {
    let mut bytes = component.to_vec();
    let places: Vec<usize> =
        (0..bytes.len()).filter(|&at| bytes[at..].starts_with(from.as_bytes())).collect();
    assert!(!places.is_empty(), "{from} is not in the component");
    places.into_iter().for_each(|at| bytes[at..at + from.len()].copy_from_slice(to.as_bytes()));
    bytes
}

#[test]
fn check_shows_what_it_understood_and_touches_nothing() {
    let rig = relay_rig("");
    rig.set("relay", "1");
    let text = rig.dinrail(&["check", "site.toml"]).exits(0).stdout;
    assert_contains(
        &text,
        &[
            "provider io: sysfs",
            "grant files: sysfs",
            "digital outputs: relay",
            "link io.switch -> io.relay (follow)",
        ],
    );

    let json = rig.dinrail(&["check", "site.toml", "--json"]).exits(0).json();
    assert_eq!(
        json["links"],
        json!([{ "from": "io.switch", "to": "io.relay", "mode": "follow", "debounce_us": 0 }])
    );
    assert_eq!(json["providers"][0]["grants"]["files"]["safe"], json!({ "relay": "0" }));
    assert_eq!(json["warnings"], json!([]));
    assert_eq!(rig.get("relay"), "1");
}

#[test]
fn a_wrong_site_gets_its_line_cause_and_fix_and_check_writes_nothing() {
    let second_writer = "[provider.b]\nplugin = \"sysfs\"\ngrant.g = { sysfs = \"./files/\", write = [\"rel*\"] }\n[[link]]";
    for (right, wrong, line, parts) in [
        (
            "\"sysfs\"\nbudget",
            "\"sysfz\"\nbudget",
            6,
            &["no plugin with the id", "did you mean \"sysfs\"?"][..],
        ),
        ("path = \"relay\"", "pth = \"relay\"", 10, &["provider.io.config.files.1", "path"]),
        (
            "to = \"io.relay\"",
            "to = \"io.relais\"",
            16,
            &["no output named \"relais\"", "did you mean \"relay\"?"],
        ),
        ("from = \"io.switch\"", "from = \"io.relay\"", 15, &["io.relay is not an input"]),
        (
            "path = \"switch\", type = \"digital\"",
            "path = \"switch\"",
            16,
            &["analog input io.switch cannot drive"],
        ),
        (
            "budget = \"1s\"",
            "safe = { rely = true }",
            7,
            &["no output named \"rely\"", "did you mean \"relay\"?"],
        ),
        (
            "budget = \"1s\"",
            "safe = { relay = 2.5 }",
            7,
            &["does not fit", "true, false or \"hold\""],
        ),
        (
            "[[link]]",
            second_writer,
            16,
            &["already has a writer, provider.io.grant.files at line 12"],
        ),
    ] {
        let rig = Rig::new();
        assert!(RELAY.contains(right));
        rig.site(&RELAY.replace(right, wrong)).set("switch", "0").set("relay", "1");
        for command in ["check", "run"] {
            let stderr = rig.dinrail(&[command, "site.toml"]).exits(2).stderr;
            assert_contains(&stderr, &[&format!("error: site.toml:{line}: "), "\n  fix: "]);
            assert_contains(&stderr, parts);
            // `run` writes the safe values before it loads the plugins that would show the mistake.
            assert!(command == "run" || rig.get("relay") == "1");
        }
        assert_eq!(
            rig.dinrail(&["check", "site.toml", "--json"]).exits(2).json()["errors"][0]["line"],
            line
        );
    }
}

#[test]
fn grants_that_disagree_on_a_serial_port_are_told_to_agree() {
    let meter = |unit: u8, baud: u32| {
        format!(
            "[provider.meter{unit}]\nplugin = 'modbus'\nconfig.points = [{{ name = 'flow', at = 'i0' }}]
            grant.link = {{ modbus = 'rtu:tty:{baud}:8:E:1', unit = {unit}, read = ['i0'] }}\n"
        )
    };
    let rig = Rig::new();
    let refused = rig.site(&(meter(1, 9600) + &meter(2, 19200))).dinrail(&["check", "site.toml"]);
    let cause = "set to rtu 19200:8:E:1 here, but to rtu 9600:8:E:1 by provider.meter1.grant.link at line 7";
    assert_contains(&refused.exits(2).stderr, &["site.toml:11: ", cause, "the same settings"]);
    rig.site(&(meter(1, 9600) + &meter(2, 9600))).dinrail(&["check", "site.toml"]).exits(0);
}

#[test]
fn check_names_the_entry_that_a_provider_lacks() {
    let rig = Rig::new();
    rig.site(&RELAY.replace("read = [\"switch\"], ", ""));
    let stderr = rig.dinrail(&["check", "site.toml"]).exits(2).stderr;
    assert_contains(
        &stderr,
        &["io cannot start", "add \"switch\" to provider.io.grant.files.read at site.toml:12"],
    );
}

#[test]
fn an_output_with_no_safe_value_is_a_warning_that_hold_silences() {
    let rig = Rig::new();
    rig.site(&RELAY.replace(", safe = { relay = \"0\" }", ""));
    assert_contains(
        &rig.dinrail(&["check", "site.toml"]).exits(0).stderr,
        &["warning: site.toml:12", "no safe value"],
    );
    rig.site(&RELAY.replace("relay = \"0\"", "relay = \"hold\""));
    assert_eq!(
        rig.dinrail(&["check", "site.toml", "--json"]).exits(0).json()["warnings"],
        json!([])
    );
}

#[test]
fn a_missing_site_file_and_a_wrong_call_exit_with_2() {
    let rig = Rig::new();
    assert_contains(
        &rig.dinrail(&["run", "nothing.toml"]).exits(2).stderr,
        &["nothing.toml: cannot read the site file"],
    );
    assert_contains(&rig.dinrail(&["run", "site.toml", "--for", "5"]).exits(2).stderr, &["--for"]);
    assert_contains(
        &rig.dinrail(&["plugin", "inspect", "nothing"]).exits(2).stderr,
        &["dinrail plugin list"],
    );
}

#[test]
fn files_that_are_no_plugins_are_reported_and_skipped() {
    let rig = relay_rig("");
    let cases: [(&str, Vec<u8>, &str); 7] = [
        ("empty", Vec::new(), "not a WebAssembly component"),
        ("text", b"<html>404</html>".into(), "not a WebAssembly component"),
        ("module", b"\0asm\x01\0\0\0".into(), "core WebAssembly module"),
        ("world", b"\0asm\x0d\0\x01\0".into(), "another world"),
        ("cut", VIRTUAL[..VIRTUAL.len() / 2].into(), "cut off"),
        ("major", patched(VIRTUAL, "@1.0.0", "@2.0.0"), "interface version 2.0.0"),
        ("minor", patched(VIRTUAL, "@1.0.0", "@1.9.0"), "interface version 1.9.0"),
    ];
    for (name, bytes, _) in &cases {
        rig.write(&format!("plugins/{name}.wasm"), bytes);
    }
    fs::File::create(rig.path("plugins/huge.wasm")).unwrap().set_len(65 << 20).unwrap();

    let listed = rig.dinrail(&["plugin", "list", "--site", "site.toml"]).exits(0);
    let reasons = cases
        .iter()
        .map(|(name, _, reason)| (*name, *reason))
        .chain([("huge", "over the limit of 64.0 MiB")]);
    for (name, reason) in reasons {
        let line =
            listed.stderr.lines().find(|line| line.contains(&format!("/{name}.wasm: "))).unwrap();
        assert_contains(line, &["skipped", reason]);
    }
    let host = rig.run();
    rig.wait_for_file("relay", "1");
    assert_eq!(host.terminate().exits(0).events("warning").len(), 8);
}

#[test]
fn the_first_plugin_with_an_id_wins_whatever_its_file_is_called() {
    let rig = relay_rig("");
    fs::create_dir_all(rig.path("data/dinrail/plugins/io-providers")).unwrap();
    rig.write("plugins/first.wasm", VIRTUAL)
        .write("data/dinrail/plugins/io-providers/second.wasm", VIRTUAL);

    let listed = rig.dinrail(&["plugin", "list", "--site", "site.toml", "--json"]).exits(0).json();
    let winner = listed["plugins"]
        .as_array()
        .unwrap()
        .iter()
        .find(|plugin| plugin["id"] == "virtual")
        .unwrap();
    let sources =
        [&winner["source"], &winner["shadows"][0]["source"], &winner["shadows"][1]["source"]];
    let names = sources.map(|source| source.as_str().unwrap().rsplit('/').next().unwrap());
    assert_eq!(names, ["first.wasm", "second.wasm", "bundled"]);
}

#[test]
fn inspect_shows_a_plugin_by_id_or_by_file() {
    let rig = Rig::new();
    assert_contains(
        &rig.dinrail(&["plugin", "inspect", "modbus"]).exits(0).stdout,
        &["dinrail:io@1.0.0", "max-gap = 0", "order"],
    );
    let json = rig
        .write("any.wasm", VIRTUAL)
        .dinrail(&["plugin", "inspect", "any.wasm", "--json"])
        .exits(0)
        .json();
    assert_eq!(
        (&json["id"], &json["default_config"]["digital-inputs"]),
        (&json!("virtual"), &json!(8))
    );
}

#[test]
fn every_example_site_is_valid() {
    let examples = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples")).unwrap();
    let paths = examples.map(|entry| entry.unwrap().path());
    let sites: Vec<_> = paths
        .filter(|path| path.extension().is_some_and(|extension| extension == "toml"))
        .collect();
    assert!(!sites.is_empty());
    for site in sites {
        let checked =
            Rig::new().dinrail(&["check", site.to_str().unwrap(), "--json"]).exits(0).json();
        assert_eq!(checked["warnings"], json!([]), "{}", site.display());
    }
}
