//! What the SQLite files of queues and of the history share: a version, and a way out of damage.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs, io};

use dinrail_control::unix_time;
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};

/// One kind of file.
pub(super) struct Format {
    /// Tells it from every other SQLite file.
    pub(super) application: i32,
    pub(super) version: i32,
    /// For each connection, before the file is read.
    pub(super) pragmas: &'static str,
    pub(super) tables: &'static str,
}

#[derive(Debug)]
pub(super) enum Trouble {
    /// Trying again will not help.
    Damaged(String),
    Other(String),
}

impl Format {
    /// Makes the file if there is none. A newer or foreign one is left as it is.
    pub(super) fn open(&self, path: &Path, patience: Duration) -> Result<Connection, Trouble> {
        let flags = OpenFlags::default().difference(OpenFlags::SQLITE_OPEN_URI);
        let mut connection = Connection::open_with_flags(path, flags)?;
        connection.busy_timeout(patience)?;
        // The scan process has no folder for temporary files.
        connection.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA synchronous = FULL")?;
        connection.execute_batch(self.pragmas)?;
        if self.is_blank(&connection)? {
            connection.pragma_update_and_check(None, "journal_mode", "WAL", |_| Ok(()))?;
            let making = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            if self.is_blank(&making)? {
                making.execute_batch(self.tables)?;
                making.pragma_update(None, "application_id", self.application)?;
                making.pragma_update(None, "user_version", self.version)?;
            }
            making.commit()?;
        }
        Ok(connection)
    }

    fn is_blank(&self, connection: &Connection) -> Result<bool, Trouble> {
        let marks = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
            FROM pragma_application_id, pragma_user_version";
        match connection.query_row(marks, [], |row| <(i32, i32, i64)>::try_from(row))? {
            (0, 0, 0) => Ok(true),
            (application, ..) if application != self.application => {
                Err(Trouble::Other("it is a database of something else; move it away".into()))
            }
            (_, version, _) if version > self.version => {
                Err(Trouble::Other(too_new(version, self.version)))
            }
            _ => Ok(false),
        }
    }
}

pub(super) fn too_new(found: i32, known: i32) -> String {
    format!("it has format {found}, and this dinrail reads up to {known}; upgrade dinrail")
}

/// Renames a closed file, with its log, so that a new one can be made and this one recovered.
pub(super) fn set_aside(path: &Path, why: &str) -> io::Result<()> {
    let aside = with_suffix(path, &format!(".damaged-{:.0}", 1000.0 * unix_time()));
    fs::rename(path, &aside)?;
    let _ = fs::rename(with_suffix(path, "-wal"), with_suffix(&aside, "-wal"));
    tracing::error!("{} is damaged ({why}); it is kept as {}", path.display(), aside.display());
    Ok(())
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    OsString::from_iter([path.as_os_str(), suffix.as_ref()]).into()
}

impl From<rusqlite::Error> for Trouble {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::Error::{FromSqlConversionFailure, InvalidColumnType, Utf8Error};
        match (error.sqlite_error_code(), &error) {
            (Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase), _)
            | (_, FromSqlConversionFailure(..) | InvalidColumnType(..) | Utf8Error(..)) => {
                Self::Damaged(error.to_string())
            }
            (Some(ErrorCode::DiskFull), _) => Self::Other("the disk is full; free some space".into()),
            (Some(ErrorCode::CannotOpen), _) => Self::Other(
                "it cannot be opened; let the host's user write in its folder, and restart the host"
                    .into(),
            ),
            (Some(ErrorCode::SystemIoFailure), _) => {
                Self::Other("the disk has failed, or is full".into())
            }
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Self {
        Self::Other(error.to_string())
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Damaged(why) => write!(f, "it is damaged ({why}); restore it, or move it away"),
            Self::Other(why) => f.write_str(why),
        }
    }
}
