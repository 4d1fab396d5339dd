//! Compiled plugins, kept by content hash and engine settings.
//!
//! An entry is native code, so the folder must be writable by this user alone. An entry is
//! `MAGIC`, a SHA-256 over its plugin's hash and the code, then the code. One that does not fit its
//! checksum is never run.

use std::fs::{self, DirBuilder, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use sha2::{Digest, Sha256};

use super::{Unusable, folders};

const MAGIC: &[u8] = b"dinrail-code-1\n\0";
const EXTENSION: &str = "code";
/// How the name of an entry starts while it is being written.
const DRAFT: &str = ".draft";

pub(super) struct Cache {
    folder: PathBuf,
    engine: u64,
}

impl Cache {
    pub(super) fn open(engine: &wasmtime::Engine) -> Result<Self, Unusable> {
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        let mut refusals = Vec::new();
        for folder in folders::cache_folders() {
            match make_private(&folder) {
                Ok(()) => {
                    refusals.iter().for_each(|refusal| tracing::warn!("not using {refusal}"));
                    return Ok(Self { folder, engine: hasher.finish() });
                }
                Err(error) => {
                    refusals.push(format!("{} for compiled code: {error}", folder.display()))
                }
            }
        }
        Err(Unusable::because(format!(
            "cannot use {}; set XDG_CACHE_HOME to a folder of your own",
            refusals.join(", nor ")
        )))
    }

    /// The entry for the plugin with this hash, if there is a sound one.
    pub(super) fn get(&self, sha256: &str) -> Option<File> {
        let entry = File::open(self.path(sha256)).ok()?;
        let status = entry.metadata().ok()?;
        if !is_private(&status) || read(&entry, sha256).is_err() {
            tracing::warn!("{} is damaged, and will be rebuilt", self.path(sha256).display());
            return None;
        }
        // The time of last use decides what `trim` keeps.
        let _ = entry.set_modified(SystemTime::now());
        Some(entry)
    }

    pub(super) fn put(&self, sha256: &str, code: &[u8]) -> Result<File, Unusable> {
        let write = || {
            let mut entry = tempfile::NamedTempFile::with_prefix_in(DRAFT, &self.folder)?;
            entry.write_all(MAGIC)?;
            entry.write_all(&checksum(sha256, code))?;
            entry.write_all(code)?;
            // Whoever is handed the entry must not be able to change it.
            let read_only = File::open(entry.path())?;
            entry.persist(self.path(sha256))?;
            Ok(read_only)
        };
        write().map_err(|error: io::Error| {
            Unusable::because(format!(
                "cannot store its compiled code in {}: {error}",
                self.folder.display()
            ))
        })
    }

    /// Removes the entries that were used longest ago, until the rest fit in `limit` bytes.
    /// An entry that is open stays readable to whoever has it.
    pub(super) fn trim(&self, limit: usize) {
        let listing = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let mut entries: Vec<_> = listing
            .filter(|entry| is_entry(&entry.path()) || is_draft(&entry.path()))
            .filter_map(|entry| {
                let status = entry.metadata().ok()?;
                Some((status.modified().ok()?, status.len(), entry.path()))
            })
            .collect();
        entries.sort_by(|a, b| b.cmp(a));
        let mut kept = 0;
        for (used, size, path) in entries {
            kept += size;
            let being_written =
                is_draft(&path) && used.elapsed().is_ok_and(|age| age.as_secs() < 3600);
            if kept > limit as u64 && !being_written {
                let _ = fs::remove_file(path);
            }
        }
    }

    fn path(&self, sha256: &str) -> PathBuf {
        self.folder.join(format!("{sha256}-{:016x}.{EXTENSION}", self.engine))
    }
}

fn is_entry(path: &Path) -> bool {
    path.extension() == Some(EXTENSION.as_ref())
}

fn is_draft(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(DRAFT))
}

/// Compiled code that matched its checksum.
pub(crate) struct Code(Vec<u8>);

impl Code {
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0[MAGIC.len() + Sha256::output_size()..]
    }
}

/// Copies an entry into memory and checks it there, so that what was checked is what runs.
pub(super) fn read(entry: &File, sha256: &str) -> Result<Code, Unusable> {
    let damaged =
        || Unusable::because("its compiled code in the cache is damaged; try again to rebuild it");
    let size = entry.metadata().ok().and_then(|status| usize::try_from(status.len()).ok());
    let mut bytes = vec![0; size.filter(|&size| size < 1 << 30).ok_or_else(damaged)?];
    entry.read_exact_at(&mut bytes, 0).map_err(|_| damaged())?;
    match bytes.strip_prefix(MAGIC).and_then(|rest| rest.split_first_chunk()) {
        Some((stored, code)) if *stored == checksum(sha256, code) => Ok(Code(bytes)),
        _ => Err(damaged()),
    }
}

fn checksum(sha256: &str, code: &[u8]) -> [u8; 32] {
    Sha256::new().chain_update(sha256).chain_update(code).finalize().into()
}

fn make_private(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    // Whoever owns a symlink chooses where it leads.
    let own_name = fs::symlink_metadata(folder)?.uid() == rustix::process::geteuid().as_raw();
    if own_name && is_private(&fs::metadata(folder)?) {
        // A folder on a read-only file system exists, and still cannot serve.
        Ok(rustix::fs::access(folder, rustix::fs::Access::WRITE_OK)?)
    } else {
        Err(io::Error::other("another user can write to it (chmod go-w)"))
    }
}

fn is_private(status: &fs::Metadata) -> bool {
    status.uid() == rustix::process::geteuid().as_raw() && status.mode() & 0o022 == 0
}
