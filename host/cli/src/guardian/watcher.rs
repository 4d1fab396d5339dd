//! Reloads the site when a plugins folder changes, if the site file asks for that.
//!
//! It polls, so it also works for folders that do not exist yet and on network file systems.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use dinrail_host::Site;
use dinrail_host::plugin::search_folders;

use super::{Broker, Message};

const INTERVAL: Duration = Duration::from_millis(500);

/// Each file, with its inode, size and time of change.
type Listing = Vec<(PathBuf, u64, u64, i64, i64)>;

/// `applied` must be from before the plugins were read: they can change while they compile.
pub(super) fn start(
    mut applied: Option<Listing>,
    broker: Arc<Broker>,
    post: Sender<Message>,
) -> std::io::Result<()> {
    std::thread::Builder::new().name("watcher".into()).spawn(move || {
        let mut previous = applied.clone();
        loop {
            std::thread::sleep(INTERVAL);
            let now = listing(&broker.site());
            if now.is_none() || applied.is_none() {
                applied.clone_from(&now);
            } else if now != applied && now == previous {
                // Unchanged for a whole interval, so a copy in progress has ended.
                applied.clone_from(&now);
                let _ = post.send(Message::Reload);
            }
            previous = now;
        }
    })?;
    Ok(())
}

/// `None` while the site does not ask for watching.
pub(super) fn listing(site: &Site) -> Option<Listing> {
    let folders = site.watch_plugins.then(|| search_folders(&site.plugin_dirs))?;
    let paths =
        folders.into_iter().flat_map(fs::read_dir).flatten().flatten().map(|entry| entry.path());
    let mut listing: Listing = paths
        .filter(|path| {
            let extension = path.extension().unwrap_or_default();
            extension.eq_ignore_ascii_case("wasm") || extension == "minisig"
        })
        .filter_map(|path| {
            fs::metadata(&path)
                .ok()
                .map(|file| (path, file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
        })
        .collect();
    listing.sort();
    Some(listing)
}
