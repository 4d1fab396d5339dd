//! Simulated files. A directory is whatever has files below it, and there are no links.

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;
use std::sync::Arc;

use dinrail_host::grant::Result;
use dinrail_host::grant::sysfs::{self, Direction};
use parking_lot::Mutex;

use crate::bench::remember;
use crate::health::Use;
use crate::hook::Hook;
use crate::{Bench, Health};

/// A file that holds `"0\n"` at first. Clones share it.
#[derive(Clone, Default)]
pub struct File {
    state: Arc<Mutex<State>>,
    health: Health,
    on_read: Hook<OnRead>,
    on_write: Hook<OnWrite>,
}

type OnRead = dyn FnMut() -> Result<Vec<u8>> + Send;
type OnWrite = dyn FnMut(&[u8]) -> Result<Vec<u8>> + Send;

struct State {
    content: Vec<u8>,
    history: VecDeque<String>,
}

impl Default for State {
    fn default() -> Self {
        Self { content: b"0\n".into(), history: VecDeque::new() }
    }
}

impl File {
    /// Changes the content, as its device would.
    pub fn set(&self, content: impl Into<Vec<u8>>) {
        self.state.lock().content = content.into();
    }

    /// The content, as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.state.lock().content).into()
    }

    /// What the host has written since the last call, oldest first.
    pub fn take_writes(&self) -> Vec<String> {
        self.state.lock().history.drain(..).collect()
    }

    /// Has `show` give the content at each read.
    pub fn on_read(&self, show: impl FnMut() -> Result<Vec<u8>> + Send + 'static) {
        self.on_read.set(Box::new(show));
    }

    /// Has `store` take each write. It returns the file's new content, or refuses.
    pub fn on_write(&self, store: impl FnMut(&[u8]) -> Result<Vec<u8>> + Send + 'static) {
        self.on_write.set(Box::new(store));
    }

    /// Makes it fail. Unplugged, it is in no listing.
    pub fn health(&self) -> &Health {
        &self.health
    }
}

impl Bench {
    /// The files below `root`, each with its relative path.
    pub(crate) fn files_in(&self, root: &Path) -> Vec<(String, File)> {
        let files = self.files.lock();
        let relative = |path: &Path| Some(path.strip_prefix(root).ok()?.to_str()?.to_owned());
        files.iter().filter_map(|(path, file)| Some((relative(path)?, file.clone()))).collect()
    }
}

impl sysfs::Backend for Bench {
    fn open(&self, root: &Path, path: &str, _: Direction) -> Result<Box<dyn sysfs::File>> {
        let file = self.file(root.join(path));
        file.health.present()?;
        Ok(Box::new(file))
    }

    fn list(&self, root: &Path, path: &str) -> Result<Vec<String>> {
        let directory = root.join(path);
        let files = self.files.lock();
        let present = files.iter().filter(|(_, file)| file.health.present().is_ok());
        let names: BTreeSet<&str> = present
            .filter_map(|(path, _)| path.strip_prefix(&directory).ok()?.iter().next()?.to_str())
            .collect();
        Ok(names.into_iter().map(String::from).collect())
    }
}

impl sysfs::File for File {
    fn read(&mut self) -> Result<Vec<u8>> {
        self.health.enter(Use::Read)?;
        self.on_read.call(|show| show()).unwrap_or_else(|| Ok(self.state.lock().content.clone()))
    }

    fn write(&mut self, value: &[u8]) -> Result<()> {
        self.health.enter(Use::Write)?;
        let content =
            self.on_write.call(|store| store(value)).unwrap_or_else(|| Ok(value.into()))?;
        let mut state = self.state.lock();
        state.content = content;
        remember(&mut state.history, String::from_utf8_lossy(value).into());
        Ok(())
    }
}
