//! Whatever a plugin does, its outputs go safe, the operator learns why, and its neighbours run on.

/// One test for each line, which calls `$check` with that line's arguments.
macro_rules! cases {
    ($check:ident; $($test:ident: $($argument:expr),+;)+) => {
        $(#[test] fn $test() { $check($($argument),+) })+
    };
}

mod faults;
mod gate;
mod loading;
mod nuisance;
mod recovery;
mod stuck;

use std::fs;
use std::path::{Path, PathBuf};

const TRAPPED: &str = "trapped (wasm `unreachable` instruction executed)";

fn files_below(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] }).collect()
}

#[test]
fn every_guest_is_named_by_a_test() {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests");
    let files = |folders: [&str; 2]| folders.map(|name| files_below(&tests.join(name))).concat();
    let sources: String = files(["e2e", "kernel"]).iter().flat_map(fs::read_to_string).collect();
    for guest in files(["guests/examples", "guests/wat"]) {
        let name = guest.file_stem().unwrap().display();
        assert!(sources.contains(&format!("\"{name}\"")), "no test runs {name}");
    }
}
