//! Simulated files. A directory is whatever has files below it, and there are no links.

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;
use std::sync::Arc;

use dinrail_host::grant::Result;
use dinrail_host::grant::sysfs::{self, Direction};
use parking_lot::Mutex;

use crate::bench::remember;
use crate::health::Use;
use crate::{Bench, Health};

/// A file that holds `"0\n"` at first. Clones share it.
#[derive(Clone, Default)]
pub struct File {
    state: Arc<Mutex<State>>,
    health: Health,
}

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

    /// Makes it fail. Unplugged, it is in no listing.
    pub fn health(&self) -> &Health {
        &self.health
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
        Ok(self.state.lock().content.clone())
    }

    fn write(&mut self, value: &[u8]) -> Result<()> {
        self.health.enter(Use::Write)?;
        let mut state = self.state.lock();
        state.content = value.into();
        remember(&mut state.history, String::from_utf8_lossy(value).into());
        Ok(())
    }
}
