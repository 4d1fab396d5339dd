//! `dinrail plugin new`

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use dinrail_host::plugin::is_id;

use crate::exit::wrong_call;
use crate::output::print;

/// Each file's path in the project, and its text. The SDK is under `vendor/`.
const TEMPLATE: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/template.rs"));

#[derive(clap::Args)]
pub struct Args {
    /// The folder to make. Its name is the plugin's id, such as my-custom-io
    name: PathBuf,
}

pub fn run(Args { name: folder }: &Args) -> Result<()> {
    let id = folder.file_name().unwrap_or_default().to_string_lossy();
    // Cargo wants a package's name to start with a letter.
    if !is_id(&id) || !id.starts_with(|first: char| first.is_ascii_lowercase()) {
        return Err(wrong_call(format!(
            "{id:?} cannot be a plugin's id; start with a letter and use lower case with hyphens, such as my-custom-io"
        )));
    }
    if folder.symlink_metadata().is_ok() {
        return Err(wrong_call(format!(
            "{} exists already; choose another name",
            folder.display()
        )));
    }
    write_project(folder, &id).with_context(|| format!("cannot make {}", folder.display()))?;
    Ok(print(format!(
        "made {0}; the provider is in src/lib.rs. Next:\n  cd {0}\n  cargo test\n  dinrail plugin build",
        folder.display()
    ))?)
}

/// The folder appears whole or not at all.
fn write_project(folder: &Path, id: &str) -> io::Result<()> {
    let parent = super::files::folder_of(folder);
    fs::create_dir_all(parent)?;
    let draft =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o777)).tempdir_in(parent)?;
    for (name, text) in TEMPLATE {
        let path = draft.path().join(name);
        fs::create_dir_all(super::files::folder_of(&path))?;
        fs::write(path, text.replace("{{id}}", id))?;
    }
    fs::rename(draft.path(), folder)?;
    let _ = draft.keep();
    Ok(())
}
