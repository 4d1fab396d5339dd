//! The history in a SQLite file, which other programs may read while it is written.

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::{Connection, Transaction, TransactionBehavior, params};

use super::store::{PRUNING_STEP, Row, Store};
use crate::notifier::Context;
use crate::notifier::queue::Failure;
use crate::notifier::sqlite::{self, Format, Trouble};

const FORMAT: Format = Format {
    application: i32::from_be_bytes(*b"dinH"),
    version: 1,
    pragmas: "PRAGMA journal_size_limit = 16777216",
    tables: "
        CREATE TABLE items (
            id INTEGER PRIMARY KEY, space TEXT NOT NULL, name TEXT NOT NULL, UNIQUE (space, name)
        );
        CREATE TABLE states (
            item INTEGER NOT NULL, time INTEGER NOT NULL, status INTEGER NOT NULL,
            quality TEXT NOT NULL, value REAL, text TEXT, PRIMARY KEY (item, time)
        ) WITHOUT ROWID",
};

/// SQLite does not wait for a lock when two connections both find a file blank.
static MAKING: Mutex<()> = Mutex::new(());

pub(super) struct Sqlite {
    path: PathBuf,
    /// Whether the host chose the path. A file that the site names might be anything.
    is_own: bool,
    space: String,
    patience: Duration,
    connection: Option<Connection>,
    /// The inode of the file that `connection` has open.
    opened: Option<u64>,
}

impl Sqlite {
    pub(super) fn new(path: PathBuf, is_own: bool, context: &Context) -> Self {
        let space = context.space.clone().unwrap_or_default();
        Self { path, is_own, space, patience: context.timeout, connection: None, opened: None }
    }

    fn inode(&self) -> Option<u64> {
        self.path.metadata().ok().map(|file| file.ino())
    }

    fn connect(&mut self) -> Result<Connection, Trouble> {
        // Someone may have deleted it to make room, and a query may have made another since.
        let is_in_place = self.opened.is_some() && self.opened == self.inode();
        if let Some(connection) = self.connection.take().filter(|_| is_in_place) {
            return Ok(connection);
        }
        if self.is_own {
            self.path.parent().map(fs::create_dir_all).transpose()?;
        }
        let is_blank = !self.path.metadata().is_ok_and(|file| file.len() > 0);
        let _alone = is_blank.then(|| MAKING.lock());
        let connection = FORMAT.open(&self.path, self.patience)?;
        self.opened = self.inode();
        Ok(connection)
    }

    fn with<T>(
        &mut self,
        work: impl FnOnce(&mut Connection, &str) -> rusqlite::Result<T>,
    ) -> Result<T, Trouble> {
        let connection = self.connect()?;
        Ok(work(self.connection.insert(connection), &self.space)?)
    }

    /// Only what records sets a damaged file aside: no query should change the history.
    fn change<T>(
        &mut self,
        work: impl FnOnce(&Transaction, &str) -> rusqlite::Result<T>,
    ) -> Result<T, Failure> {
        let outcome = self.with(|connection, space| {
            let writing = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let done = work(&writing, space)?;
            writing.commit().map(|()| done)
        });
        if let Err(Trouble::Damaged(why)) = &outcome {
            self.connection = None;
            if self.is_own {
                let _ = sqlite::set_aside(&self.path, why);
            }
        }
        outcome.map_err(down)
    }
}

fn down(trouble: Trouble) -> Failure {
    Failure::Down(trouble.to_string())
}

impl Store for Sqlite {
    fn insert(&mut self, states: &[(&str, Row)]) -> Result<(), Failure> {
        let mut by_item = HashMap::<&str, Vec<&Row>>::new();
        states.iter().for_each(|(item, row)| by_item.entry(item).or_default().push(row));
        self.change(|writing, space| {
            let mut name =
                writing.prepare("INSERT OR IGNORE INTO items (space, name) VALUES (?, ?)")?;
            let mut find = writing.prepare("SELECT id FROM items WHERE space = ? AND name = ?")?;
            let mut insert =
                writing.prepare("INSERT OR IGNORE INTO states VALUES (?, ?, ?, ?, ?, ?)")?;
            for (item, rows) in by_item {
                name.execute([space, item])?;
                let id: i64 = find.query_row([space, item], |found| found.get(0))?;
                for Row { time, status, quality, value, text } in rows {
                    insert.execute(params![id, time, status, quality, value, text])?;
                }
            }
            Ok(())
        })
    }

    fn newest(
        &mut self,
        item: &str,
        after: i64,
        until: i64,
        limit: u32,
    ) -> Result<Vec<Row>, Failure> {
        const NEWEST: &str = "
            SELECT time, status, quality, value, text FROM states
            WHERE item = (SELECT id FROM items WHERE space = ? AND name = ?) AND time > ? AND time <= ?
            ORDER BY time DESC LIMIT ?";
        let rows = self.with(|connection, space| {
            let mut select = connection.prepare_cached(NEWEST)?;
            let rows = select.query_map(params![space, item, after, until, limit], |row| {
                let (time, status, quality, value, text) = row.try_into()?;
                Ok(Row { time, status, quality, value, text })
            })?;
            rows.collect()
        });
        rows.map_err(down)
    }

    fn prune(&mut self, time: i64) -> Result<u64, Failure> {
        // CROSS JOIN makes it look up each item's rows, and not go through them all.
        const PRUNE: &str = "
            DELETE FROM states WHERE (item, time) IN (
                SELECT old.item, old.time FROM items CROSS JOIN states AS old
                WHERE items.space = ? AND old.item = items.id
                    AND old.time < (SELECT max(time) FROM states WHERE item = items.id AND time <= ?)
                LIMIT ?
            )";
        self.change(|writing, space| {
            writing.execute(PRUNE, params![space, time, PRUNING_STEP]).map(|count| count as u64)
        })
    }

    fn probe(&mut self) -> Result<(), Failure> {
        // It changes nothing, but has to reach the disk.
        let touch = |connection: &mut Connection, _: &str| {
            connection.pragma_update(None, "application_id", FORMAT.application)
        };
        self.with(touch).map_err(down)
    }
}
