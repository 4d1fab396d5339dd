//! What a tree of files, real or simulated, must be able to do.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::grant::{Rehearsal, Result};

/// What a file is opened for. sysfs has files that allow only the one or the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Direction {
    /// For [`File::read`].
    Read,
    /// For [`File::write`].
    Write,
}

/// Reaches files. A `path` is relative to `root`, and has no `.`, `..` or empty step.
///
/// A path with a link on it that the kernel did not make gives `Denied`, and so does anything but
/// a regular file.
pub trait Backend: Send + Sync {
    /// Opens a file that exists.
    fn open(&self, root: &Path, path: &str, direction: Direction) -> Result<Box<dyn File>>;

    /// The names in a directory, sorted. The empty path is `root`.
    fn list(&self, root: &Path, path: &str) -> Result<Vec<String>>;

    /// Where the links on `path` lead, or `None` if that is outside `root`.
    fn resolve(&self, _root: &Path, path: &str) -> Result<Option<String>> {
        Ok(Some(path.into()))
    }
}

/// An open file. It stands for its path: if that comes to name another file, so does this.
pub trait File: Send {
    /// The whole content.
    fn read(&mut self) -> Result<Vec<u8>>;

    /// Replaces the whole content.
    fn write(&mut self, value: &[u8]) -> Result<()>;
}

impl Backend for Arc<Rehearsal> {
    fn open(&self, _: &Path, _: &str, _: Direction) -> Result<Box<dyn File>> {
        Ok(Box::new(self.clone()))
    }

    fn list(&self, _: &Path, _: &str) -> Result<Vec<String>> {
        Err(self.no_answer())
    }
}

impl File for Arc<Rehearsal> {
    fn read(&mut self) -> Result<Vec<u8>> {
        self.answer(b"0".into())
    }

    fn write(&mut self, _: &[u8]) -> Result<()> {
        Ok(())
    }
}
