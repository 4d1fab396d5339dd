//! From `dinrail plugin new` to `dinrail plugin remove`, outside the repository.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::plugins::{repository, tool_cache};
use crate::support::{Finished, Rig, assert_contains};

/// Runs a program in the project, with a compiler for WebAssembly and a target folder that lasts.
fn as_vendor(rig: &Rig, program: &[&str]) -> Finished {
    // Only RUSTC is taken from the script: `plugin build` must find the linker by itself.
    let script = r#"set -e; exports=$("$0"); eval "$(grep RUSTC <<<"$exports")"; exec "$@""#;
    let mut command = Command::new("bash");
    command.args(["-c", script]).arg(repository("tools/guest-toolchain")).args(program);
    command.current_dir(rig.path("tank")).env("CARGO_TARGET_DIR", tool_cache("new-plugin"));
    command.output().unwrap().into()
}

/// The tutorial's Rust blocks, in order.
fn tutorial() -> Vec<String> {
    let text = fs::read_to_string(repository("docs/tutorial.md")).unwrap();
    let blocks = text.split("```rust\n").skip(1);
    blocks.map(|rest| rest.split_once("```").unwrap().0.into()).collect()
}

/// Makes the tutorial's edits to the project: each block takes the place of what it redefines.
fn follow_tutorial(rig: &Rig) {
    let [config, validate, read_inputs, test] = <[String; 4]>::try_from(tutorial()).unwrap();
    let edit = |file: &str, from: &str, until: &str, new: &str| {
        let mut text = fs::read_to_string(rig.path(file)).unwrap();
        let start = text.find(from).unwrap();
        text.replace_range(start..start + text[start..].find(until).unwrap(), new);
        rig.write(file, text);
    };
    edit("tank/src/lib.rs", "struct Config", "struct Tank", &config);
    edit("tank/src/lib.rs", "fn validate", "fn requests", &validate);
    edit("tank/src/lib.rs", "fn read_inputs", "fn write_outputs", &read_inputs);
    edit("tank/src/tests.rs", "#[test]", "#[test]\nfn the_pump", &test);
    edit("tank/Cargo.toml", "0.1.0", "\"", "0.2.0");
}

#[test]
fn a_plugin_goes_from_new_to_removed() {
    let rig = Rig::new();
    let dinrail = |call: &str| rig.dinrail(&call.split(' ').collect::<Vec<_>>()).exits(0).stdout;
    let release = |version: &str| {
        assert_contains(&as_vendor(&rig, &["cargo", "test"]).exits(0).stdout, &["ok. 2 passed"]);
        let built = as_vendor(&rig, &[env!("CARGO_BIN_EXE_dinrail"), "plugin", "build"]).exits(0);
        assert_eq!(built.stdout, format!("built tank {version}: ./tank.wasm\n"));
        assert!(!built.stderr.contains("warning"), "{}", built.stderr);
        dinrail("plugin test tank/tank.wasm");
        dinrail("plugin sign tank/tank.wasm --key acme.key");
        dinrail("plugin install tank/tank.wasm --site site.toml");
    };
    let trust = rig.vendor("acme");
    rig.site(&trust).set("sensor", "2400").set("relay", "0");
    dinrail("plugin new tank");
    release("0.1.0");

    dinrail("add site.toml tank --set files.sysfs=files --approve files");
    dinrail("add site.toml virtual demand --config channels=[{name='on',value=true}]");
    let site = fs::read_to_string(rig.path("site.toml")).unwrap();
    rig.write("site.toml", site + "[[link]]\nfrom = \"demand.on\"\nto = \"tank.pump\"\n");
    let mut host = rig.run();
    host.wait_for_value("tank.level", 2400.0);
    rig.wait_for_file("relay", "1");

    follow_tutorial(&rig);
    release("0.2.0");
    assert_eq!(dinrail("reload"), "swapped tank\n");
    host.wait_for_value("tank.level", 50.0);
    assert_eq!(rig.get("relay"), "1");
    rig.set("sensor", "0010");
    host.wait_for_quality("tank.level", "fault");

    rig.site(&trust);
    assert_eq!(dinrail("reload"), "removed tank, demand\n");
    assert_eq!(rig.get("relay"), "0");
    dinrail("plugin remove tank --site site.toml");
    assert_eq!(rig.names_in("plugins"), [""; 0]);
    host.terminate().exits(0);
}

#[test]
fn new_refuses_a_bad_name_and_a_folder_that_exists() {
    let rig = Rig::new();
    for (name, cause) in [("My_IO", "lower case"), ("4ch", "a letter"), ("files", "exists already")]
    {
        assert_contains(&rig.dinrail(&["plugin", "new", name]).exits(2).stderr, &[cause]);
    }
    assert_eq!(rig.names_in(""), ["files", "plugins"]);
}

#[test]
fn build_says_how_to_get_the_target() {
    let rig = Rig::new();
    assert_contains(&rig.dinrail(&["plugin", "build"]).exits(2).stderr, &["no Cargo.toml"]);
    rig.dinrail(&["plugin", "new", "tank"]).exits(0);
    // It answers as a compiler without the target does: with a folder that is not there.
    rig.write("rustc", "#!/bin/sh\necho \"$PWD/no-such-target\"\n");
    fs::set_permissions(rig.path("rustc"), fs::Permissions::from_mode(0o755)).unwrap();
    let output = rig.command(&["plugin", "build", "tank"]).env("RUSTC", "./rustc").output();
    let stderr = Finished::from(output.unwrap()).exits(1).stderr;
    assert_contains(&stderr, &["rustup target add wasm32-unknown-unknown"]);
}
