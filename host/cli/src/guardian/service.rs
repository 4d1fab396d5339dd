//! Tells systemd that the site is ready, and that the guardian is alive.
//!
//! The guardian watches the scan, so systemd's watchdog watches the guardian: a lost scan process
//! is no reason to restart the service. The telling is left to a thread, since it could block.

use std::io;
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};

use dinrail_host::Mode;
use sd_notify::NotifyState;

const BACKLOG: usize = 64;
/// Signs of life within one watchdog period. A late one or two must not matter.
const SIGNS: u32 = 4;

pub enum Report {
    Scanning,
    Mode(Mode),
    /// The scan process was lost, for this reason.
    Lost(String),
    Stopping,
    Alive,
}

/// Outside a service it does nothing.
pub struct ServiceManager {
    reports: Option<SyncSender<Report>>,
    /// The time between signs of life, and when the next is due.
    watchdog: Option<(Duration, Instant)>,
}

impl ServiceManager {
    pub fn connect() -> io::Result<Self> {
        if std::env::var_os("NOTIFY_SOCKET").is_none() {
            return Ok(Self { reports: None, watchdog: None });
        }
        let (reports, inbox) = mpsc::sync_channel(BACKLOG);
        std::thread::Builder::new()
            .name("systemd".into())
            .spawn(|| inbox.into_iter().for_each(send))?;
        let watchdog = sd_notify::watchdog_enabled().map(|period| (period / SIGNS, Instant::now()));
        Ok(Self { reports: Some(reports), watchdog })
    }

    pub fn tell(&self, report: Report) {
        let _ = self.reports.as_ref().map(|reports| reports.try_send(report));
    }

    /// Gives a sign of life if one is due, and says when to call this again.
    pub fn show_life(&mut self) -> Option<Instant> {
        let ((interval, mut due), now) = (self.watchdog?, Instant::now());
        if now >= due {
            self.tell(Report::Alive);
            due = now + interval;
            self.watchdog = Some((interval, due));
        }
        Some(due)
    }
}

fn send(report: Report) {
    let sent = match report {
        Report::Scanning => sd_notify::notify(&[NotifyState::Ready]),
        Report::Mode(mode) => status(&format!("The site is in {mode}")),
        Report::Lost(reason) => status(&format!("The scan process {reason}")),
        Report::Stopping => sd_notify::notify(&[NotifyState::Stopping]),
        Report::Alive => sd_notify::notify(&[NotifyState::Watchdog]),
    };
    if let Err(error) = sent {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}

/// A second line would be taken for another notification.
fn status(text: &str) -> io::Result<()> {
    sd_notify::notify(&[NotifyState::Status(&dinrail_host::printable(text))])
}
