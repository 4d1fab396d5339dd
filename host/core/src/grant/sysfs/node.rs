//! Walks from a grant's directory to a file, one open descriptor at a time, so that nothing can be
//! swapped for a link between the check and the use.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::path::PathBuf;

use rustix::fs::{Dir, FileType, MemfdFlags, Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::pattern::normalize;
use super::{Direction, Scope};
use crate::grant::{DeviceError, Result};
use crate::limits;

/// A file, or something to learn about a path.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node {
    pub(super) root: PathBuf,
    pub(super) path: String,
    pub(super) want: Want,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Want {
    File(Direction),
    /// A memory file with the directory's names, each ended by a NUL.
    Listing,
    /// A memory file with the path that the links lead to, ended by a NUL; empty if it is outside.
    Target,
}

/// The kinds of file system that need different handling.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FileSystem {
    Sysfs,
    /// Another whose files are the kernel's values rather than stored bytes.
    Kernel,
    Ordinary,
}

impl FileSystem {
    pub(super) fn of(file: impl AsFd) -> io::Result<Self> {
        // From linux/magic.h. The type of `f_type` differs between architectures.
        const SYSFS: u32 = 0x6265_6572;
        const PROC: u32 = 0x9fa0;
        const CONFIGFS: u32 = 0x6265_6570;
        const DEBUGFS: u32 = 0x6462_6720;
        Ok(match rustix::fs::fstatfs(file)?.f_type as u32 {
            SYSFS => Self::Sysfs,
            PROC | CONFIGFS | DEBUGFS => Self::Kernel,
            _ => Self::Ordinary,
        })
    }
}

impl Node {
    pub(super) fn is_within(&self, scope: &Scope) -> bool {
        let path = self.path.as_str();
        self.root == scope.root
            && normalize(path).is_ok_and(|normal| normal == path)
            && match self.want {
                Want::File(direction) => scope.allows(path, direction),
                Want::Listing => scope.leads_through(path),
                Want::Target => scope.allows(path, Direction::Read) || scope.leads_through(path),
            }
    }

    pub(in crate::grant) fn open(&self) -> Result<OwnedFd> {
        match self.want {
            Want::File(Direction::Read) => self.walk(FileType::RegularFile, OFlags::RDONLY),
            Want::File(Direction::Write) => self.walk(FileType::RegularFile, OFlags::WRONLY),
            Want::Listing => {
                let directory = self.walk(FileType::Directory, OFlags::DIRECTORY)?;
                names(directory).and_then(memory_file).map_err(|error| self.failed(error))
            }
            Want::Target => self.target().and_then(memory_file).map_err(|error| self.failed(error)),
        }
    }

    /// What is at the path, as far as a process that may open nothing can see. `None` if it cannot.
    pub(super) fn look(&self) -> Option<Result<File>> {
        let is_file = matches!(self.want, Want::File(_));
        let kind = if is_file { FileType::RegularFile } else { FileType::Directory };
        self.root.exists().then(|| self.walk(kind, OFlags::PATH).map(File::from))
    }

    pub(super) fn failed(&self, error: impl Into<io::Error>) -> DeviceError {
        DeviceError::from_io(self.root.join(&self.path).display(), error)
    }

    fn walk(&self, kind: FileType, access: OFlags) -> Result<OwnedFd> {
        // The operator named the root, so links on the way to it are theirs.
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let mut directory = rustix::fs::open(&self.root, flags, Mode::empty())
            .map_err(|error| self.failed(error))?;
        let (parents, name) = self.path.rsplit_once('/').unwrap_or(("", &self.path));
        for parent in parents.split_terminator('/') {
            directory = self.step(&directory, parent, FileType::Directory, OFlags::PATH)?;
        }
        let name = if name.is_empty() { "." } else { name };
        // Look first: merely opening a device or a FIFO has effects.
        self.step(&directory, name, kind, OFlags::PATH)?;
        self.step(&directory, name, kind, access | OFlags::NONBLOCK | OFlags::NOCTTY)
    }

    fn step(&self, parent: &OwnedFd, name: &str, kind: FileType, flags: OFlags) -> Result<OwnedFd> {
        let open = || -> io::Result<_> {
            let mut flags = flags | OFlags::CLOEXEC;
            flags.set(OFlags::NOFOLLOW, FileSystem::of(parent)? != FileSystem::Sysfs);
            let child = rustix::fs::openat(parent, name, flags, Mode::empty())?;
            Ok((FileType::from_raw_mode(rustix::fs::fstat(&child)?.st_mode), child))
        };
        let why = match open().map_err(|error| self.failed(error))? {
            (found, child) if found == kind => return Ok(child),
            (FileType::Symlink, _) => "is a link that leads to no granted file",
            _ if kind == FileType::Directory => return Err(self.failed(rustix::io::Errno::NOTDIR)),
            _ => "is not a regular file",
        };
        Err(DeviceError::Denied(format!("{name:?} {why}")))
    }

    /// This need not be free of races: the answer is checked, and then walked like any other path.
    pub(super) fn target(&self) -> io::Result<Vec<String>> {
        let (root, target) =
            (self.root.canonicalize()?, self.root.join(&self.path).canonicalize()?);
        let inside = target.strip_prefix(root).ok().and_then(|path| path.to_str());
        Ok(inside.map(String::from).into_iter().collect())
    }
}

fn names(directory: OwnedFd) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in Dir::new(directory)? {
        // A guest could not spell a name that is not UTF-8.
        match entry?.file_name().to_str() {
            Ok("." | "..") | Err(_) => {}
            Ok(name) => names.push(name.to_owned()),
        }
        if names.len() > limits::CHANNELS {
            return Err(io::Error::other(format!("it has over {} entries", limits::CHANNELS)));
        }
    }
    names.sort_unstable();
    Ok(names)
}

fn memory_file(texts: Vec<String>) -> io::Result<OwnedFd> {
    let mut file = File::from(rustix::fs::memfd_create("dinrail-names", MemfdFlags::CLOEXEC)?);
    let content: String = texts.iter().flat_map(|text| [text, "\0"]).collect();
    file.write_all(content.as_bytes())?;
    io::Seek::rewind(&mut file)?;
    Ok(file.into())
}
