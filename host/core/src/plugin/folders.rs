//! Where plugins and compiled code are kept.

use std::env;
use std::path::{Path, PathBuf};

const PLUGINS: &str = "plugins/io-providers";

/// The folders in which plugins are sought, in order: `first`, then the standard ones.
pub fn search_folders(first: &[PathBuf]) -> Vec<PathBuf> {
    let beside_binary = env::current_exe().ok().and_then(|exe| Some(exe.parent()?.join(PLUGINS)));
    let mut folders = Vec::new();
    for folder in
        first.iter().cloned().chain(beside_binary).chain(user_folder()).chain([system_folder()])
    {
        if !folders.contains(&folder) {
            folders.push(folder);
        }
    }
    folders
}

/// The current user's plugins folder, if they have a home.
pub fn user_folder() -> Option<PathBuf> {
    Some(xdg("XDG_DATA_HOME", ".local/share")?.join(PLUGINS))
}

/// The plugins folder for all users.
pub fn system_folder() -> PathBuf {
    Path::new("/usr/lib/dinrail").join(PLUGINS)
}

/// Where the cache may go, best first. A service may have no home, or one that is read-only.
pub(super) fn cache_folders() -> impl Iterator<Item = PathBuf> {
    let last_resort =
        env::temp_dir().join(format!("dinrail-compiled-{}", rustix::process::geteuid().as_raw()));
    xdg("XDG_CACHE_HOME", ".cache")
        .map(|cache| cache.join("compiled"))
        .into_iter()
        .chain([last_resort])
}

fn xdg(variable: &str, under_home: &str) -> Option<PathBuf> {
    let set = env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(set.or_else(|| Some(env::home_dir()?.join(under_home)))?.join("dinrail"))
}
