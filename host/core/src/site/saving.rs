//! Replaces a site file whole or not at all, as it was encoded, and never over someone else's edit.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::encoding;

const DRAFT: &str = ".dinrail-draft-";

/// Why a site file was left as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SaveError {
    /// It no longer holds the text that the change started from.
    #[error("{} has been edited in the meantime; reload it, then make the change again", .0.display())]
    Edited(PathBuf),
    /// The system refused.
    #[error("cannot save {}: {}", .0.display(), .1)]
    Io(PathBuf, io::Error),
}

/// A new text that is safely on the disk, beside the file that it is to replace.
pub struct Staged {
    path: PathBuf,
    before: Vec<u8>,
    draft: NamedTempFile,
}

/// Replaces the text `expected` at `path` with `text`. Both are as [`Site::text`](super::Site::text) has them.
pub fn save(path: &Path, expected: &str, text: &str) -> Result<(), SaveError> {
    Staged::new(path, expected, text)?.commit()
}

impl Staged {
    /// Does all that can fail for lack of space or rights. Dropping the result changes nothing.
    pub fn new(path: &Path, expected: &str, text: &str) -> Result<Self, SaveError> {
        let failed = |error| SaveError::Io(path.into(), error);
        // A symlink stays one.
        let target = fs::canonicalize(path).map_err(failed)?;
        let before = fs::read(&target).map_err(failed)?;
        let Some(bytes) = encoding::encode_like(&before, expected, text) else {
            return Err(SaveError::Edited(path.into()));
        };
        let draft = draft(&target, &bytes).map_err(failed)?;
        Ok(Self { path: target, before, draft })
    }

    /// Puts it in place.
    pub fn commit(self) -> Result<(), SaveError> {
        let Self { path, before, draft } = self;
        let failed = |error| SaveError::Io(path.clone(), error);
        if fs::read(&path).map_err(failed)? != before {
            return Err(SaveError::Edited(path));
        }
        draft.persist(&path).map_err(|refused| failed(refused.error))?;
        File::open(path.parent().unwrap_or(&path))
            .and_then(|folder| folder.sync_all())
            .map_err(failed)
    }
}

fn draft(target: &Path, bytes: &[u8]) -> io::Result<NamedTempFile> {
    let status = fs::metadata(target)?;
    rustix::fs::access(target, rustix::fs::Access::WRITE_OK)?;
    let folder = target.parent().unwrap_or(target);
    remove_abandoned_drafts(folder);
    let mut draft = tempfile::Builder::new().prefix(DRAFT).tempfile_in(folder)?;
    let _ = draft.as_file().try_lock();
    draft.write_all(bytes)?;
    let file = draft.as_file();
    // Only root can give a file away. For anyone else it becomes their own.
    let _ = std::os::unix::fs::fchown(file, Some(status.uid()), Some(status.gid()));
    file.set_permissions(status.permissions())?;
    file.sync_all()?;
    Ok(draft)
}

/// A draft is locked for as long as its writer lives.
fn remove_abandoned_drafts(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(DRAFT)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && File::open(entry.path()).is_ok_and(|draft| draft.try_lock().is_ok())
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_encoding_line_ends_and_symlink_are_kept() {
        let utf16 =
            |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("real.toml"), folder.path().join("site.toml"));
        fs::write(&file, utf16("\u{feff}# °C\r\n")).unwrap();
        std::os::unix::fs::symlink(&file, &link).unwrap();

        save(&link, "# °C\n", "# °C\nformat = 1\n").unwrap();
        assert_eq!(fs::read(&file).unwrap(), utf16("\u{feff}# °C\r\nformat = 1\r\n"));
        assert!(link.is_symlink());
    }

    #[test]
    fn an_edit_before_or_after_staging_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("site.toml");
        fs::write(&file, "# first\n").unwrap();
        assert!(matches!(save(&file, "# older\n", "# ours\n"), Err(SaveError::Edited(_))));

        let staged = Staged::new(&file, "# first\n", "# ours\n").unwrap();
        fs::write(&file, "# theirs\n").unwrap();
        assert!(matches!(staged.commit(), Err(SaveError::Edited(_))));
        assert_eq!(fs::read_to_string(&file).unwrap(), "# theirs\n");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
