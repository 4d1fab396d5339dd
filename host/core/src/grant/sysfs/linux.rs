//! Files that stay open, yet follow their path when a file is replaced or a device plugged in again.
//!
//! A confined process can still look at a path. So only a file that is new needs the guardian.

use std::collections::{BTreeSet, HashMap};
use std::fs::{self, Metadata};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::node::{FileSystem, Want};
use super::{Backend, Direction, File, Node};
use crate::grant::{self, DeviceError, Opener, Result};
use crate::limits;

/// How soon it is noticed that a directory above an ordinary file has moved.
const RECHECK: Duration = Duration::from_secs(1);
/// sysfs hands out no less than this in one read, unless the value ends there.
const PAGE: usize = 4096;

pub(crate) struct Linux {
    opener: Arc<dyn Opener>,
    /// The names last seen in each directory, for when the guardian hangs.
    listings: Mutex<HashMap<PathBuf, BTreeSet<String>>>,
}

impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self { opener, listings: Mutex::default() }
    }

    /// A file that is newer than its directory's listing may be driven, and must be made safe too.
    fn note(&self, file: &Path) {
        let mut listings = self.listings.lock();
        for (path, directory) in file.ancestors().zip(file.ancestors().skip(1)) {
            if let Some(names) = listings.get_mut(directory) {
                names.extend(path.file_name().and_then(|name| name.to_str()).map(String::from));
            }
        }
    }
}

fn texts(node: &Node, answer: OwnedFd) -> Result<Vec<String>> {
    let text = io::read_to_string(fs::File::from(answer)).map_err(|error| node.failed(error))?;
    Ok(text.split_terminator('\0').map(String::from).collect())
}

impl Backend for Linux {
    fn open(&self, root: &Path, path: &str, direction: Direction) -> Result<Box<dyn File>> {
        let node = Node { root: root.into(), path: path.into(), want: Want::File(direction) };
        let open = Some(Open::new(&*self.opener, &node)?);
        self.note(&root.join(path));
        Ok(Box::new(Followed { opener: self.opener.clone(), node, open }))
    }

    fn list(&self, root: &Path, path: &str) -> Result<Vec<String>> {
        let node = Node { root: root.into(), path: path.into(), want: Want::Listing };
        node.look().transpose()?;
        let (directory, wanted) = (root.join(path), grant::Node::Sysfs(node.clone()));
        let last_seen = self.listings.lock().get(&directory).cloned();
        let answer = match last_seen.map(|names| (names, self.opener.open_promptly(&wanted))) {
            Some((names, Err(DeviceError::Timeout))) => return Ok(Vec::from_iter(names)),
            Some((_, answer)) => answer,
            None => self.opener.open(&wanted),
        };
        let names = texts(&node, answer?)?;
        self.listings.lock().insert(directory, names.iter().cloned().collect());
        Ok(names)
    }

    fn resolve(&self, root: &Path, path: &str) -> Result<Option<String>> {
        let node = Node { root: root.into(), path: path.into(), want: Want::Target };
        let ask = |_| texts(&node, self.opener.open(&grant::Node::Sysfs(node.clone()))?);
        Ok(node.target().or_else(ask)?.pop())
    }
}

/// Whatever file is at a path.
struct Followed {
    opener: Arc<dyn Opener>,
    node: Node,
    open: Option<Open>,
}

impl Followed {
    fn with<T>(&mut self, operation: impl Fn(&Open) -> io::Result<T>) -> Result<T> {
        if let Some(open) = self.open.as_mut().filter(|open| open.has_moved() || open.is_due()) {
            open.confirm_place(&self.node);
        }
        self.open.take_if(|open| open.has_moved());
        if let Some(open) = self.open.as_mut().filter(|open| open.is_due()) {
            match Open::new(&*self.opener, &self.node) {
                Ok(fresh) => *open = fresh,
                // A safe write must land even when nobody is left to open files for this process.
                Err(_) if self.node.want == Want::File(Direction::Write) => {
                    open.checked = Instant::now();
                }
                Err(error) => return Err(error),
            }
        }
        let outcome = match self.open.as_ref().map(&operation) {
            // ENODEV: the device is gone, and another may have its name by now.
            Some(outcome) if !outcome.as_ref().is_err_and(is_gone) => outcome,
            _ => {
                self.open = None;
                operation(self.open.insert(Open::new(&*self.opener, &self.node)?))
            }
        };
        outcome.map_err(|error| self.node.failed(error))
    }
}

fn is_gone(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENODEV | libc::ENOENT | libc::ESTALE))
}

impl File for Followed {
    fn read(&mut self) -> Result<Vec<u8>> {
        self.with(Open::read)
    }

    fn write(&mut self, value: &[u8]) -> Result<()> {
        self.with(|open| open.write(value))
    }
}

struct Open {
    file: fs::File,
    system: FileSystem,
    /// The inode's change time when it was opened.
    changed: (i64, i64),
    checked: Instant,
}

fn changed(metadata: &Metadata) -> (i64, i64) {
    (metadata.ctime(), metadata.ctime_nsec())
}

impl Open {
    fn new(opener: &dyn Opener, node: &Node) -> Result<Self> {
        node.look().transpose()?;
        let file = fs::File::from(opener.open(&grant::Node::Sysfs(node.clone()))?);
        let system = FileSystem::of(&file).map_err(|error| node.failed(error))?;
        let changed = changed(&file.metadata().map_err(|error| node.failed(error))?);
        Ok(Self { file, system, changed, checked: Instant::now() })
    }

    /// Whether an ordinary file was removed, replaced or renamed. A write moves both of its times,
    /// and a rename only the change time.
    fn has_moved(&self) -> bool {
        let is_in_place = |now: Metadata| {
            let modified = (now.mtime(), now.mtime_nsec());
            now.nlink() > 0 && [self.changed, modified].contains(&changed(&now))
        };
        self.system == FileSystem::Ordinary && !self.file.metadata().is_ok_and(is_in_place)
    }

    /// Starts both checks afresh if the path still leads to this very file.
    fn confirm_place(&mut self, node: &Node) {
        let there = node.look().and_then(|file| file.ok()?.metadata().ok());
        if let (Some(there), Ok(own)) = (there, self.file.metadata())
            && (there.dev(), there.ino()) == (own.dev(), own.ino())
        {
            (self.changed, self.checked) = (changed(&there), Instant::now());
        }
    }

    fn is_due(&self) -> bool {
        self.system == FileSystem::Ordinary && self.checked.elapsed() >= RECHECK
    }

    fn read(&self) -> io::Result<Vec<u8>> {
        let (mut value, mut page) = (Vec::new(), [0; PAGE]);
        loop {
            let count = self.file.read_at(&mut page, value.len() as u64)?;
            value.extend_from_slice(&page[..count]);
            if value.len() > limits::TRANSFER_BYTES {
                let limit = limits::TRANSFER_BYTES;
                return Err(io::Error::other(format!("it is over the limit of {limit} bytes")));
            }
            if count == 0 || count < PAGE && self.system != FileSystem::Kernel {
                return Ok(value);
            }
        }
    }

    fn write(&self, value: &[u8]) -> io::Result<()> {
        if self.system != FileSystem::Ordinary {
            // A second write would be a second value.
            return match self.file.write_at(value, 0)? {
                taken if taken < value.trim_ascii_end().len() => {
                    Err(io::Error::other(format!("it took {taken} of {} bytes", value.len())))
                }
                _ => Ok(()),
            };
        }
        let before = self.file.metadata()?.len();
        if before <= value.len() as u64 {
            return self.file.write_all_at(value, 0);
        }
        // Until it is cut to length, a reader must see neither nothing nor "5000" for a "5" over "1000".
        let mut padded = value.to_vec();
        padded.resize(value.len().max(before.min(limits::TRANSFER_BYTES as u64) as usize), b'\n');
        self.file.write_all_at(&padded, 0)?;
        self.file.set_len(value.len() as u64)
    }
}
