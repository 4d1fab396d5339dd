//! Reads the files that an `http` grant names.

use std::fs::File;
use std::io::Read;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, Mode, OFlags};
use serde::{Deserialize, Serialize};

use crate::grant::{self, DeviceError, Opener, Result};

/// Room for a system's whole bundle of certificates.
const FILE_BYTES: u64 = 1 << 20;

/// A file with a secret or with certificates.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node {
    pub(super) path: PathBuf,
}

impl Node {
    pub(super) fn new(path: &Path) -> Self {
        Self { path: path.into() }
    }

    /// Only a regular file is taken: a pipe could block for ever.
    pub(in crate::grant) fn open(&self) -> Result<OwnedFd> {
        let path = self.path.display();
        let failed = |error| DeviceError::from_io(&path, error);
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let file = rustix::fs::open(&self.path, flags, Mode::empty()).map_err(failed)?;
        let stat = rustix::fs::fstat(&file).map_err(failed)?;
        if !FileType::from_raw_mode(stat.st_mode).is_file() || stat.st_size as u64 > FILE_BYTES {
            let why = format!("{path} is not a regular file of at most 1 MiB");
            return Err(DeviceError::Unavailable(why));
        }
        Ok(file)
    }

    pub(super) fn read(&self, opener: &dyn Opener) -> Result<Vec<u8>> {
        let file = File::from(opener.open(&grant::Node::Http(self.clone()))?);
        let mut bytes = Vec::new();
        let read = file.take(FILE_BYTES).read_to_end(&mut bytes);
        read.map(|_| bytes).map_err(|error| DeviceError::from_io(self.path.display(), error))
    }
}
