//! The audit log: a line of JSON for every write, force, change and refusal.
//!
//! It is two files in the state folder. When `audit.jsonl` is full it replaces `audit.1.jsonl`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use dinrail_host::printable;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

const FILE_BYTES: u64 = 4 << 20;

/// One line of the audit log.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AuditEntry {
    /// The version of this line's format.
    pub format: u32,
    /// Seconds since 1970.
    pub time: f64,
    /// A key's name, or a front end's in parentheses.
    pub who: String,
    /// Where the request came from.
    pub from: Option<IpAddr>,
    /// What was asked for, such as `write skid.pump = on`.
    pub what: String,
    /// Why it was not done; `None` if it was.
    pub refused: Option<String>,
}

impl AuditEntry {
    /// The last `count` entries of the log in a state folder, oldest first.
    pub fn last_in(state_dir: &Path, count: usize) -> crate::Result<Vec<Self>> {
        let audit = Audit::in_folder(state_dir);
        match File::open(&audit.current) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(crate::Error::Failed(
                format!("cannot read {}: {error}", audit.current.display()),
            )),
            _ => Ok(audit.last(count)),
        }
    }
}

pub(crate) struct Audit {
    current: PathBuf,
    previous: PathBuf,
    limit: u64,
    /// Whether the last write failed.
    failing: Mutex<bool>,
}

impl Audit {
    pub(crate) fn in_folder(state_dir: &Path) -> Self {
        Self {
            current: state_dir.join("audit.jsonl"),
            previous: state_dir.join("audit.1.jsonl"),
            limit: FILE_BYTES,
            failing: false.into(),
        }
    }

    /// A full disk must not keep an operator from stopping the plant, so this cannot fail.
    pub(crate) fn record(
        &self,
        who: &str,
        from: Option<IpAddr>,
        what: &str,
        refused: Option<&str>,
    ) {
        let entry = AuditEntry {
            format: 1,
            time: crate::unix_time(),
            who: who.into(),
            from,
            what: printable(what),
            refused: refused.map(printable),
        };
        let mut failing = self.failing.lock();
        let outcome = self.append(&entry, *failing);
        if let (Err(error), false) = (&outcome, *failing) {
            tracing::error!(
                "cannot write to {}: {error}; operations go unrecorded until that is mended",
                self.current.display()
            );
        }
        *failing = outcome.is_err();
    }

    fn append(&self, entry: &AuditEntry, after_failure: bool) -> io::Result<()> {
        // A failed write may have left half a line.
        let line =
            format!("{}{}\n", if after_failure { "\n" } else { "" }, serde_json::to_string(entry)?);
        if fs::metadata(&self.current).is_ok_and(|file| file.len() + line.len() as u64 > self.limit)
        {
            fs::rename(&self.current, &self.previous)?;
        }
        let mut file = File::options().create(true).append(true).mode(0o600).open(&self.current)?;
        if let (0, Some(folder)) = (file.metadata()?.len(), self.current.parent()) {
            crate::store::give_to_owner(&file, folder);
        }
        file.write_all(line.as_bytes())
    }

    /// The last `count` entries, oldest first.
    pub(crate) fn last(&self, count: usize) -> Vec<AuditEntry> {
        let files = [&self.previous, &self.current].map(|path| fs::read(path).unwrap_or_default());
        let lines = files.iter().flat_map(|bytes| bytes.split(|&byte| byte == b'\n'));
        let mut entries: Vec<AuditEntry> =
            lines.rev().filter_map(|line| serde_json::from_slice(line).ok()).take(count).collect();
        entries.reverse();
        entries
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_is_bounded_and_keeps_the_newest() {
        let folder = tempfile::tempdir().unwrap();
        let audit = Audit { limit: 1000, ..Audit::in_folder(folder.path()) };
        (0..200).for_each(|number| audit.record("hmi", None, &format!("write {number}\n"), None));

        let sizes =
            fs::read_dir(&folder).unwrap().map(|file| file.unwrap().metadata().unwrap().len());
        assert!(sizes.sum::<u64>() <= 2000);
        assert_eq!(
            audit.last(2).iter().map(|entry| &entry.what).collect::<Vec<_>>(),
            [r"write 198\n", r"write 199\n"]
        );
    }
}
