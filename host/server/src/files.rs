//! The files that front ends' settings name, such as a certificate and its key.
//!
//! The scan process cannot open them. So the guardian reads the settings first, recording what they
//! ask for, and the scan process reads the same settings from that record.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use dinrail_host::site::Problem;
use dinrail_host::site::reader::Field;
use serde::{Deserialize, Serialize};

const LARGEST: u64 = 1 << 20;

/// It holds secrets, so it has no `Debug`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Files {
    /// Off for one that was sent from another process.
    #[serde(skip)]
    from_disk: bool,
    contents: BTreeMap<PathBuf, Vec<u8>>,
}

impl Files {
    /// Reads from the disk, and records it.
    pub fn from_disk() -> Self {
        Self { from_disk: true, ..Self::default() }
    }

    /// The file that `field` names.
    pub fn read(&mut self, field: &Field) -> Result<Vec<u8>, Problem> {
        let path = &field.path()?;
        if self.from_disk {
            let bytes = match fs::metadata(path) {
                Ok(file) if !file.is_file() || file.len() > LARGEST => {
                    Err(io::Error::other("it is not a file of at most 1 MiB"))
                }
                _ => fs::read(path),
            };
            self.contents
                .insert(path.into(), bytes.map_err(|error| unreadable(field, path, &error))?);
        }
        self.contents
            .get(path)
            .cloned()
            .ok_or_else(|| unreadable(field, path, &io::ErrorKind::NotFound.into()))
    }
}

fn unreadable(field: &Field, path: &Path, error: &io::Error) -> Problem {
    field.problem(
        format!("cannot read {}: {error}", path.display()),
        "correct the path, or let the host's user read it",
    )
}
