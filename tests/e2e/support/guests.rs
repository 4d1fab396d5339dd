//! The components that `tools/build-test-guests` makes of `tests/guests`.

use std::env::var_os;
use std::path::PathBuf;

/// The file of the guest `name`, such as `spin-in-read-inputs`. That is also its plugin id.
#[track_caller]
pub fn guest(name: &str) -> PathBuf {
    let cache = || {
        let home = || PathBuf::from(var_os("HOME").expect("HOME is not set")).join(".cache");
        var_os("XDG_CACHE_HOME").filter(|path| !path.is_empty()).map_or_else(home, PathBuf::from)
    };
    let folder = var_os("DINRAIL_TEST_GUESTS")
        .map_or_else(|| cache().join("dinrail/test-guests"), PathBuf::from);
    let file = folder.join(name).with_extension("wasm");
    assert!(file.is_file(), "{} is missing: run tools/build-test-guests", file.display());
    file
}
