//! What the scan shares with the rest of the host. The scan's side of it never blocks on another thread.

use std::num::NonZeroU32;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::thread::futex::{self, Flags};

use super::{LiveLink, Port, Tally};
use crate::runtime::Mode;
use crate::time;

/// Everything that a scan goes through.
#[derive(Default)]
pub(crate) struct Roster {
    pub(crate) period: u64,
    pub(crate) read_deadline: u64,
    pub(crate) ports: Vec<Arc<Port>>,
    pub(crate) links: Vec<Arc<LiveLink>>,
}

/// In [`Board::news`]: the mailbox has a roster that the scan has yet to take up.
const MAIL: u32 = 1;
const OVER: u32 = 2;

#[derive(Default)]
pub(crate) struct Board {
    running: AtomicBool,
    stops: AtomicU32,
    /// A futex of [`MAIL`] and [`OVER`].
    news: AtomicU32,
    /// A futex: the reads that the scan is waiting for.
    awaited: AtomicU32,
    /// The next roster; or the last one, left by the scan for another thread to drop. This is the
    /// standard library's mutex because unlocking that one never takes another lock.
    mailbox: Mutex<Roster>,
    pub(crate) tally: Tally,
}

impl Board {
    pub(crate) fn mode(&self) -> Mode {
        if self.running.load(SeqCst) { Mode::Run } else { Mode::Stop }
    }

    /// Returns whether that is a change.
    pub(crate) fn set_mode(&self, mode: Mode) -> bool {
        let changed = self.running.swap(mode == Mode::Run, SeqCst) != (mode == Mode::Run);
        if changed && mode == Mode::Stop {
            self.stops.fetch_add(1, SeqCst);
        }
        changed
    }

    /// Changes at each stop, so that one shorter than a scan is not missed.
    pub(crate) fn stops(&self) -> u32 {
        self.stops.load(SeqCst)
    }

    pub(crate) fn is_over(&self) -> bool {
        self.news.load(Acquire) & OVER != 0
    }

    pub(crate) fn end(&self) {
        self.announce(OVER);
    }

    fn announce(&self, news: u32) {
        self.news.fetch_or(news, Release);
        let _ = futex::wake(&self.news, Flags::PRIVATE, i32::MAX as u32);
    }

    /// Makes a change as one step between two scans: from its start, no link runs and no write is
    /// released until the scan has taken up the roster that it gives.
    pub(crate) fn change(&self, change: impl FnOnce() -> Roster) {
        let mut mailbox = self.mailbox.lock().unwrap_or_else(PoisonError::into_inner);
        let outdated = std::mem::replace(&mut *mailbox, change());
        self.news.fetch_or(MAIL, Release);
        drop(mailbox);
        self.announce(0);
        drop(outdated);
    }

    /// Keeps a change waiting for as long as the result lives. `None` if one has begun.
    pub(super) fn unchanged(&self) -> Option<MutexGuard<'_, Roster>> {
        self.mailbox.try_lock().ok().filter(|_| self.news.load(Acquire) & MAIL == 0)
    }

    /// Returns false if there is a new roster that cannot be had yet.
    pub(super) fn exchange_roster(
        &self,
        roster: &mut Roster,
        with_old: impl FnOnce(&Roster),
    ) -> bool {
        if self.news.load(Acquire) & MAIL != 0 {
            let Ok(mut mailbox) = self.mailbox.try_lock() else { return false };
            self.news.fetch_and(!MAIL, Release);
            std::mem::swap(roster, &mut mailbox);
            with_old(&mailbox);
        }
        true
    }

    /// Sleeps until `deadline`, or until the host shuts down.
    pub(crate) fn sleep_until(&self, deadline: u64) {
        wait_while(&self.news, deadline, |news| news & OVER == 0);
    }

    /// The same, but a new roster ends it too: that must not wait for the rest of a long period.
    pub(super) fn sleep_until_due(&self, deadline: u64) {
        wait_while(&self.news, deadline, |news| news == 0);
    }

    pub(super) fn await_one(&self) {
        self.awaited.fetch_add(1, SeqCst);
    }

    /// Returns whether it was the last.
    pub(super) fn stop_awaiting_one(&self) -> bool {
        self.awaited.fetch_sub(1, SeqCst) == 1
    }

    pub(super) fn wake_scan(&self) {
        let _ = futex::wake(&self.awaited, Flags::PRIVATE, 1);
    }

    pub(super) fn wait_for_reads(&self, deadline: u64) {
        wait_while(&self.awaited, deadline, |awaited| awaited != 0);
    }
}

fn wait_while(word: &AtomicU32, deadline: u64, condition: impl Fn(u32) -> bool) {
    loop {
        let value = word.load(SeqCst);
        if !condition(value) || time::now() >= deadline {
            return;
        }
        // Of the futex calls, only this one takes an absolute time.
        let _ = futex::wait_bitset(
            word,
            Flags::PRIVATE,
            value,
            Some(&time::timespec(deadline)),
            NonZeroU32::MAX,
        );
    }
}
