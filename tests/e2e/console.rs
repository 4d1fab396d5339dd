//! The web console in headless Chromium. The tests themselves are in `tests/browser`.

use std::path::Path;
use std::process::Command;

use crate::support::{Finished, guest};

#[test]
fn the_console_works_in_chromium() {
    run("console.test.js");
}

#[test]
fn debts_show_in_chromium() {
    run("debts.test.js");
}

#[cfg(feature = "mqtt")]
#[test]
fn the_fleet_shows_in_chromium() {
    run("fleet.test.js");
}

fn run(file: &str) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/browser");
    assert!(folder.join("node_modules").is_dir(), "run `npm ci` in tests/browser");
    let mut node = Command::new("node");
    node.args(["--test", "--test-reporter=spec", file]).current_dir(folder);
    node.env("DINRAIL", env!("CARGO_BIN_EXE_dinrail"));
    node.env("DINRAIL_TEST_GUESTS", guest("healthy").parent().unwrap());
    Finished::from(node.output().expect("cannot run node")).exits(0);
}
