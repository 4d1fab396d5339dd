//! Reading and writing the files of plugins and keys. A reader never finds one half written.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use dinrail_host::plugin::PluginFile;
use tempfile::NamedTempFile;

use crate::exit::wrong_call;

pub const PUBLIC: u32 = 0o644;
pub const SECRET: u32 = 0o600;

pub fn read_plugin(path: &Path) -> Result<PluginFile> {
    PluginFile::read(path).map_err(|why| wrong_call(format!("{}: {why}", path.display())))
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != "").unwrap_or(".".as_ref())
}

/// Puts a file that anyone may read at `path`, in place of whatever is there.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    write(path, bytes, PUBLIC, |draft| Ok(draft.persist(path)?))
}

/// Fails if there is something at `path`.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    write(path, bytes, mode, |draft| Ok(draft.persist_noclobber(path)?))
}

fn write(
    path: &Path,
    bytes: &[u8],
    mode: u32,
    name: impl FnOnce(NamedTempFile) -> io::Result<File>,
) -> Result<()> {
    let attempt = || {
        let mut draft = NamedTempFile::new_in(folder_of(path))?;
        draft.write_all(bytes)?;
        draft.as_file().set_permissions(Permissions::from_mode(mode))?;
        draft.as_file().sync_all()?;
        name(draft)?;
        File::open(folder_of(path))?.sync_all()
    };
    attempt().with_context(|| format!("cannot write {}", path.display()))
}
