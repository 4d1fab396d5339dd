//! Plugin files that are in the repository, or that `tools/build-examples` makes.

use std::path::{Path, PathBuf};
use std::{env, fs};

use super::Rig;

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// The frozen component `every-interface`. It is small, so it compiles quickly.
pub fn small_plugin() -> Vec<u8> {
    fs::read(repository("tests/fixtures/wit-1.0.0/every-interface.wasm")).unwrap()
}

/// `component` with a custom section added: another file, with another hash, that does the same.
pub fn variant(component: &[u8], tag: u8) -> Vec<u8> {
    [component, &[0, 5, 3, b't', b'a', b'g', tag]].concat()
}

/// A folder in the cache that the scripts in `tools/` use.
pub fn tool_cache(name: &str) -> PathBuf {
    let set = env::var_os("XDG_CACHE_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
    set.unwrap_or_else(|| env::home_dir().unwrap().join(".cache")).join("dinrail").join(name)
}

#[track_caller]
pub fn example(id: &str) -> Vec<u8> {
    let folder = env::var_os("DINRAIL_TEST_EXAMPLES");
    let folder = folder.map_or_else(|| tool_cache("example-components"), PathBuf::from);
    fs::read(folder.join(id).with_extension("wasm")).unwrap_or_else(|error| {
        panic!("{id}: {error}; run tools/build-examples {}", folder.display())
    })
}

impl Rig {
    /// The names in one of its folders, sorted; none if there is no such folder.
    pub fn names_in(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Makes `NAME.key` and `NAME.pub`, and gives the `trust` line of a site that demands that key.
    pub fn vendor(&self, name: &str) -> String {
        self.dinrail(&["plugin", "keygen", name]).exits(0);
        let public = fs::read_to_string(self.path(format!("{name}.pub"))).unwrap();
        let key = public.lines().nth(1).unwrap();
        format!("trust = {{ keys = [{key:?}], require-signatures = true }}\n")
    }

    pub fn sign(&self, file: &str, vendor: &str) {
        self.dinrail(&["plugin", "sign", file, "--key", &format!("{vendor}.key")]).exits(0);
    }
}
