//! The files, variables and hosts that front ends' settings name: certificates, secrets, templates.
//!
//! The scan process cannot open them. So the guardian reads the settings first, recording what they
//! ask for, and the scan process reads the same settings from that record.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{fs, io};

use dinrail_host::grant::socket::Names;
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
    listings: BTreeMap<PathBuf, Vec<PathBuf>>,
    /// Folders outside the state folder that a front end writes to.
    writable: Vec<PathBuf>,
    #[serde(default)]
    hosts: BTreeSet<String>,
    #[serde(skip)]
    names: Names,
}

impl Files {
    /// Reads from the disk, and records it.
    pub fn from_disk() -> Self {
        Self { from_disk: true, ..Self::default() }
    }

    /// The file that `field` names.
    pub fn read(&mut self, field: &Field) -> Result<Vec<u8>, Problem> {
        self.read_path(field, &field.path()?)
    }

    /// Each file in the folder that `field` names, with its path, in order.
    pub fn read_folder(&mut self, field: &Field) -> Result<Vec<(PathBuf, Vec<u8>)>, Problem> {
        let folder = field.path()?;
        if self.from_disk {
            let paths =
                fs::read_dir(&folder).map_err(|error| unreadable(field, &folder, &error))?;
            let mut paths: Vec<PathBuf> =
                paths.flatten().map(|entry| entry.path()).filter(|path| path.is_file()).collect();
            paths.sort();
            self.listings.insert(folder.clone(), paths);
        }
        let paths = self.listings.get(&folder).cloned().unwrap_or_default();
        paths
            .into_iter()
            .map(|path| self.read_path(field, &path).map(|bytes| (path, bytes)))
            .collect()
    }

    /// A secret, given as `{ file = "…" }` or `{ variable = "…" }`. One written into the site file
    /// is refused, and is not repeated in the refusal.
    pub fn secret(&mut self, field: &Field) -> Result<String, Problem> {
        const FORMS: &str = "write { file = \"/path\" } or { variable = \"NAME\" }";
        let table = field
            .section()
            .map_err(|_| field.problem("a secret cannot stand in the site file", FORMS))?;
        table.only(&["file", "variable"])?;
        let secret = match (table.get("file"), table.get("variable")) {
            (Some(file), None) => String::from_utf8(self.read(&file)?)
                .map_err(|_| file.problem("it is not text", "save it as UTF-8"))?,
            (None, Some(variable)) => std::env::var(variable.text()?).map_err(|_| {
                variable.problem("this variable is not set", "set it in the host's environment")
            })?,
            _ => return Err(field.problem("it needs one source", FORMS)),
        };
        Ok(secret.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).into())
    }

    /// Asks that the scan process may write in `folder`. That takes effect when it starts.
    pub fn will_write_in(&mut self, folder: &Path) {
        self.writable.push(folder.into());
    }

    /// Those folders.
    pub fn writable_folders(&self) -> &[PathBuf] {
        &self.writable
    }

    /// Asks that `host` may be looked up, and says where.
    pub fn will_reach(&mut self, host: &str) -> Names {
        self.hosts.insert(host.into());
        self.names.clone()
    }

    /// Whether `host` is one of those.
    pub fn reaches(&self, host: &str) -> bool {
        self.hosts.contains(host)
    }

    /// Has the settings that are read from now on look their hosts up in `names`.
    pub fn look_up_in(&mut self, names: Names) {
        self.names = names;
    }

    fn read_path(&mut self, field: &Field, path: &Path) -> Result<Vec<u8>, Problem> {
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
