//! Small versioned JSON files in the state folder, each replaced whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    content: T,
}

#[derive(Deserialize)]
struct Anything {}

/// A missing file gives the default.
pub fn load<T: DeserializeOwned + Default>(path: &Path) -> Result<T> {
    let failed = |why: &dyn std::fmt::Display| {
        Error::Failed(format!("cannot read {}: {why}", path.display()))
    };
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(T::default()),
        bytes => bytes.map_err(|error| failed(&error))?,
    };
    let damaged =
        |error| failed(&format_args!("{error}; restore it, or remove it to start afresh"));
    match serde_json::from_slice::<Versioned<Anything>>(&bytes).map_err(damaged)?.format {
        ..=FORMAT => serde_json::from_slice::<Versioned<T>>(&bytes)
            .map(|stored| stored.content)
            .map_err(damaged),
        newer => Err(failed(&format_args!(
            "it has format {newer}, and this dinrail reads up to {FORMAT}; upgrade dinrail"
        ))),
    }
}

/// A file that root writes must stay usable to the user whose folder it is in.
pub(crate) fn give_to_owner(file: &File, folder: &Path) {
    use std::os::unix::fs::{MetadataExt, fchown};
    if let Ok(owner) = fs::metadata(folder) {
        let _ = fchown(file, Some(owner.uid()), Some(owner.gid()));
    }
}

/// The file is readable by its owner alone.
pub fn save(path: &Path, content: &impl Serialize) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    let write = || {
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        give_to_owner(draft.as_file(), folder);
        draft.write_all(&serde_json::to_vec_pretty(&Versioned { format: FORMAT, content })?)?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        File::open(folder)?.sync_all()
    };
    write().map_err(|error| Error::Failed(format!("cannot save {}: {error}", path.display())))
}
