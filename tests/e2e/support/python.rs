//! The Python that has the packages of `tests/peers/requirements.txt`.

use std::env;
use std::path::PathBuf;

pub fn python() -> PathBuf {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    variable("DINRAIL_TEST_PYTHON").unwrap_or_else(|| {
        let cache = variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
        cache.unwrap_or_default().join("dinrail/venv/bin/python")
    })
}
