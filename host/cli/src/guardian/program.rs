//! The program that runs this site through libdinrail, from the guardian's side.
//!
//! The guardian keeps what must outlast a scan process, and ends the site when the program does.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use dinrail_exchange::{Binding, CAPACITY, Wire};
use dinrail_host::{Rank, Site};
use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::sockopt::socket_peercred;
use rustix::process::{PidfdFlags, pidfd_open};

use super::Message;

/// Two names and a dot.
const LONGEST_NAME: usize = 129;

pub struct Program {
    lifeline: Wire,
    table: OwnedFd,
    /// A child that it forked can keep the lifeline open. `None` on a kernel before 5.3.
    process: Option<OwnedFd>,
    /// In the order of their places in the table.
    bindings: Mutex<Vec<Binding>>,
}

impl Program {
    pub fn greet(lifeline: Wire) -> io::Result<Self> {
        let process = match pidfd_open(socket_peercred(&lifeline.0)?.pid, PidfdFlags::empty()) {
            Err(gone @ Errno::SRCH) => return Err(gone.into()),
            process => process.ok(),
        };
        lifeline.send(&dinrail_exchange::VERSION)?;
        Ok(Self { table: lifeline.receive_fd()?, lifeline, process, bindings: Mutex::default() })
    }

    pub fn lifeline(&self) -> &Wire {
        &self.lifeline
    }

    /// Asks the guardian to finish once the program has closed the site, or has ended.
    pub(super) fn watch(
        self: &Arc<Self>,
        site: Arc<Site>,
        post: Sender<Message>,
    ) -> io::Result<()> {
        let program = self.clone();
        std::thread::Builder::new().name("program".into()).spawn(move || {
            site.scan.real_time.enter(Rank::Guardian);
            drop(site);
            let mut signs = vec![PollFd::new(&program.lifeline.0, PollFlags::RDHUP)];
            signs.extend(program.process.iter().map(|it| PollFd::new(it, PollFlags::IN)));
            let _ = retry_on_intr(|| poll(&mut signs, None));
            if signs[0].revents() != PollFlags::RDHUP {
                tracing::error!(
                    "the program has ended with its site open; going to the safe state"
                );
            }
            let _ = post.send(Message::Finish);
        })?;
        Ok(())
    }

    /// Gives a new scan process all that it needs to carry on for the last.
    pub(super) fn introduce(&self, wire: &Wire) -> io::Result<()> {
        wire.send_fd(&self.lifeline.0)?;
        wire.send_fd(&self.table)?;
        let bindings = self.bindings.lock().clone();
        wire.send(&bindings)
    }

    /// It takes the place of any binding whose scan process died before it could tell the program.
    pub(super) fn remember(&self, place: usize, binding: Binding) -> bool {
        let mut bindings = self.bindings.lock();
        let fits =
            place <= bindings.len() && place < CAPACITY && binding.name.len() <= LONGEST_NAME;
        if fits {
            bindings.truncate(place);
            bindings.push(binding);
        }
        fits
    }
}
