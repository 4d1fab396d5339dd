//! Standard output and error for a process that must not wait for their readers.
//!
//! A full pipe or a paused terminal would otherwise stop the guardian in the middle of a safe write.

use std::collections::VecDeque;
use std::io::Write;
use std::os::fd::AsFd;
use std::sync::Once;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Serialize;
use tracing::level_filters::LevelFilter;

/// Bytes that may wait for a reader. Past that the oldest lines go.
const BACKLOG: usize = 4 << 20;
/// A write of at most this reaches a pipe whole, so two processes' lines never mix.
const ATOMIC_WRITE: usize = libc::PIPE_BUF;
/// At exit, a reader that takes nothing for this long is given up.
const STALLED: Duration = Duration::from_millis(500);
/// While it has room, only the machine holds the writer up, which gets this many times as long.
const BUSY_MACHINE: u32 = 20;

pub static STDOUT: Outlet = Outlet::new(
    |bytes| std::io::stdout().write_all(bytes),
    |count| format!("{{\"event\":\"dropped\",\"count\":{count}}}\n"),
);
pub static STDERR: Outlet = Outlet::new(
    |bytes| std::io::stderr().write_all(bytes),
    |count| format!("{count} lines were dropped from this log\n"),
);

pub struct Outlet {
    write: fn(&[u8]) -> std::io::Result<()>,
    note_loss: fn(u64) -> String,
    queue: Mutex<Queue>,
    changed: Condvar,
    writer: Once,
}

struct Queue {
    lines: VecDeque<Vec<u8>>,
    /// Not yet written, including what the writer has in hand.
    bytes: usize,
    lost: u64,
}

impl Outlet {
    const fn new(write: fn(&[u8]) -> std::io::Result<()>, note_loss: fn(u64) -> String) -> Self {
        let queue = Mutex::new(Queue { lines: VecDeque::new(), bytes: 0, lost: 0 });
        Self { write, note_loss, queue, changed: Condvar::new(), writer: Once::new() }
    }

    pub fn send(&'static self, line: Vec<u8>) {
        self.writer.call_once(|| {
            drop(std::thread::Builder::new().name("output".into()).spawn(|| self.drain()))
        });
        let mut queue = self.queue.lock();
        while queue.bytes + line.len() > BACKLOG
            && let Some(oldest) = queue.lines.pop_front()
        {
            queue.bytes -= oldest.len();
            queue.lost += 1;
        }
        queue.bytes += line.len();
        queue.lines.push_back(line);
        self.changed.notify_all();
    }

    pub fn send_json(&'static self, value: &impl Serialize) {
        if let Ok(mut line) = serde_json::to_vec(value) {
            line.push(b'\n');
            self.send(line);
        }
    }

    fn drain(&self) {
        let mut queue = self.queue.lock();
        loop {
            self.changed.wait_while(&mut queue, |queue| queue.lines.is_empty());
            let lost = std::mem::take(&mut queue.lost);
            let mut batch = if lost > 0 { (self.note_loss)(lost).into_bytes() } else { Vec::new() };
            let note = batch.len();
            while let Some(line) = queue
                .lines
                .pop_front_if(|line| batch.is_empty() || batch.len() + line.len() <= ATOMIC_WRITE)
            {
                batch.extend(line);
            }
            // A reader that has gone is no reason to stop a plant.
            let _ = MutexGuard::unlocked(&mut queue, || (self.write)(&batch));
            queue.bytes -= batch.len() - note;
            self.changed.notify_all();
        }
    }

    fn flush(&self, stream: impl AsFd) {
        let has_room = || {
            let mut stream = [PollFd::new(&stream, PollFlags::OUT)];
            poll(&mut stream, Some(&Timespec::default())) == Ok(1)
        };
        let (mut queue, mut waits) = (self.queue.lock(), 0);
        while queue.bytes > 0 && (waits == 0 || waits < BUSY_MACHINE && has_room()) {
            waits =
                if self.changed.wait_for(&mut queue, STALLED).timed_out() { waits + 1 } else { 0 };
        }
    }
}

pub fn flush() {
    STDOUT.flush(std::io::stdout());
    STDERR.flush(std::io::stderr());
}

/// Prints for a command that does nothing else meanwhile, and so can wait for its reader.
pub fn print(text: impl std::fmt::Display) -> std::io::Result<()> {
    writeln!(std::io::stdout(), "{text}")
}

struct Log;

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        STDERR.send(line.into());
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// `DINRAIL_LOG` overrides `level`.
pub fn start_log(level: LevelFilter) {
    use tracing_subscriber::filter::Targets;
    use tracing_subscriber::prelude::*;
    let level =
        std::env::var("DINRAIL_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(level);
    // Libraries log what plugins and devices send, unescaped and at any rate.
    let ours = Targets::new().with_target("dinrail", level);
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(|| Log);
    let _ = tracing_subscriber::registry().with(lines).with(ours).try_init();
}
