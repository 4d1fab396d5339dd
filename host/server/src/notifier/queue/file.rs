//! The older events of a queue, on the disk. The file is there only while some wait.

use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use rusqlite::Connection;

use crate::notifier::sqlite::{Format, Trouble};

const FORMAT: Format = Format {
    application: i32::from_be_bytes(*b"dinQ"),
    version: 1,
    // With no other reader there is no index in shared memory, which a full disk has no room for.
    pragmas: "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_size_limit = 4194304",
    tables: "CREATE TABLE events (id INTEGER PRIMARY KEY, body TEXT NOT NULL)",
};

/// About what SQLite adds to each event.
const OVERHEAD: usize = 16;

/// What `event` counts against the bound.
pub(super) fn cost(event: &str) -> usize {
    event.len() + OVERHEAD
}

pub(super) struct QueueFile {
    connection: Connection,
    /// Rows up to this id are done with. They go with the next write, so that a queue can be
    /// delivered from a disk that is full.
    done: i64,
    has_done_rows: bool,
    pub(super) events: usize,
    pub(super) bytes: usize,
}

impl QueueFile {
    pub(super) fn open(path: &Path) -> Result<Self, Trouble> {
        path.parent().map(fs::create_dir_all).transpose()?;
        let is_new = !path.try_exists()?;
        // Half a file would hold up the next run, which must read it before it delivers anything.
        let connection = FORMAT.open(path, Duration::ZERO).inspect_err(|_| {
            if is_new {
                let _ = delete(path);
            }
        })?;
        let totals =
            "SELECT count(*), coalesce(sum(octet_length(body)), 0) FROM events WHERE id > 0";
        let (events, text): (u32, u32) = connection.query_row(totals, [], |row| row.try_into())?;
        let (events, text) = (events as usize, text as usize);
        let bytes = text.saturating_add(events.saturating_mul(OVERHEAD));
        Ok(Self { connection, done: 0, has_done_rows: false, events, bytes })
    }

    pub(super) fn has_done_rows(&self) -> bool {
        self.has_done_rows
    }

    /// All of `events` or none, with one sync.
    pub(super) fn append<'a>(
        &mut self,
        events: impl Iterator<Item = &'a str>,
    ) -> Result<(), Trouble> {
        let (mut count, mut bytes) = (0, 0);
        let writing = self.connection.transaction()?;
        writing.execute("DELETE FROM events WHERE id <= ?", [self.done])?;
        let mut insert = writing.prepare_cached("INSERT INTO events (body) VALUES (?)")?;
        for event in events {
            insert.execute([event])?;
            (count, bytes) = (count + 1, bytes + cost(event));
        }
        drop(insert);
        writing.commit()?;
        // Ids start over in a table that was emptied.
        (self.done, self.has_done_rows) = (0, false);
        self.events += count;
        self.bytes += bytes;
        Ok(())
    }

    /// Shows `take` the events in order, until it declines one. Gives the id of the last it took.
    pub(super) fn visit(&self, mut take: impl FnMut(String) -> bool) -> Result<i64, Trouble> {
        let mut select = self
            .connection
            .prepare_cached("SELECT id, body FROM events WHERE id > ? ORDER BY id")?;
        let (mut rows, mut last) = (select.query([self.done])?, self.done);
        for _ in 0..self.events {
            let row = rows.next()?.ok_or_else(|| Trouble::Damaged("events are missing".into()))?;
            if !take(row.get(1)?) {
                break;
            }
            last = row.get(0)?;
        }
        Ok(last)
    }

    /// Removes the oldest for as long as `goes` says so of their cost, and says how many went.
    pub(super) fn remove(&mut self, mut goes: impl FnMut(usize) -> bool) -> Result<usize, Trouble> {
        let (mut count, mut bytes) = (0, 0);
        self.done = self.visit(|event| {
            let goes = goes(cost(&event));
            if goes {
                (count, bytes) = (count + 1, bytes + cost(&event));
            }
            goes
        })?;
        self.has_done_rows |= count > 0;
        self.events -= count;
        self.bytes = self.bytes.saturating_sub(bytes);
        Ok(count)
    }

    /// Deletes it, which needs no room on the disk.
    pub(super) fn discard(self, path: &Path) -> Result<(), Trouble> {
        drop(self);
        Ok(delete(path)?)
    }
}

fn delete(path: &Path) -> io::Result<()> {
    fs::remove_file(path)?;
    let _ = fs::remove_file(path.with_extension("db-wal"));
    Ok(())
}
