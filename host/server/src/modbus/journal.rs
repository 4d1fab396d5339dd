//! Takes the server's lines to the audit log, off its thread and at most once a second.
//!
//! A client may change a set point, or be refused, a thousand times a second. Those become one line
//! with a count, or they would soon push everything else out of the log.

use std::io;
use std::net::IpAddr;
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Weak};
use std::time::Duration;

use dinrail_control::{Caller, Control, Error};
use parking_lot::Mutex;

use super::settings::NAME;

const WAITING: usize = 4096;
const PAUSE: Duration = Duration::from_secs(1);

struct Line {
    peer: IpAddr,
    /// Lines of one peer and one subject are merged.
    subject: String,
    what: String,
    refusal: Option<Error>,
    count: u64,
}

#[derive(Default)]
struct Waiting {
    lines: Vec<Line>,
    lost: u64,
}

/// What is waiting when it is dropped is still written.
pub(super) struct Journal {
    waiting: Arc<Mutex<Waiting>>,
    wake: SyncSender<()>,
    control: Weak<Control>,
}

impl Journal {
    pub(super) fn start(control: Weak<Control>) -> io::Result<Self> {
        let (wake, woken) = mpsc::sync_channel(1);
        let journal = Self { waiting: Arc::default(), wake, control: control.clone() };
        let waiting = journal.waiting.clone();
        std::thread::Builder::new().name("modbus-audit".into()).spawn(move || {
            for () in woken {
                write(&waiting, &control);
                std::thread::sleep(PAUSE);
            }
        })?;
        Ok(journal)
    }

    pub(super) fn record(&self, peer: IpAddr, subject: &str, what: String, refusal: Option<Error>) {
        let mut waiting = self.waiting.lock();
        let earlier =
            waiting.lines.iter().position(|line| line.peer == peer && line.subject == subject);
        let count = 1 + earlier.map_or(0, |index| waiting.lines.remove(index).count);
        if waiting.lines.len() < WAITING {
            waiting.lines.push(Line { peer, subject: subject.into(), what, refusal, count });
        } else {
            waiting.lost += 1;
        }
        let _ = self.wake.try_send(());
    }

    pub(super) fn refuse(&self, peer: IpAddr, what: &str, why: Error) {
        self.record(peer, what, what.into(), Some(why));
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        write(&self.waiting, &self.control);
    }
}

fn write(waiting: &Mutex<Waiting>, control: &Weak<Control>) {
    let Some(control) = control.upgrade() else { return };
    let Waiting { lines, lost } = std::mem::take(&mut *waiting.lock());
    for Line { peer, what, refusal, count, .. } in lines {
        let what = if count > 1 { format!("{what} (the last of {count})") } else { what };
        let _ = control
            .audited(&Caller::front_end(NAME, Some(peer)), what, || refusal.map_or(Ok(()), Err));
    }
    if lost > 0 {
        let what = format!("{lost} more writes or refusals, too many to list");
        let _ = control.audited(&Caller::front_end(NAME, None), what, || Ok(()));
    }
}
