//! Answers `dinrail safe` on the site's lock: stops the site, and writes its safe values.
//!
//! A request waits in the lock's queue while there is no scan process, or one that hangs.

use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::Duration;

use dinrail_control::{Caller, Control};
use dinrail_exchange::Wire;
use dinrail_host::grant::Grant;
use dinrail_host::{Error, Hardware, Mode, SafeState};
use rustix::event::{PollFd, PollFlags, poll};

use crate::control::is_own_user;
use crate::guardian::debts;
use crate::protocol::{Greeting, Stopped};

const PATIENCE: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
const PAUSE: Duration = Duration::from_millis(10);

pub struct SafeRequests {
    listener: UnixListener,
    /// Each client, with how long it gives the devices if it asks for a stop.
    waiting: Vec<(Wire, Option<Duration>)>,
}

impl SafeRequests {
    pub fn new(listener: UnixListener) -> Self {
        Self { listener, waiting: Vec::new() }
    }

    /// Whether the site must start in stop.
    pub fn has_a_stop(&mut self) -> bool {
        self.accept();
        self.waiting.iter().any(|(_, stop)| stop.is_some())
    }

    pub fn serve(mut self, control: &Arc<Control>, hardware: &Hardware) {
        loop {
            for (wire, stop) in self.waiting.drain(..) {
                let (control, hardware) = (control.clone(), hardware.clone());
                let _ = super::spawn("client", move || {
                    // The stop holds even if the client has given up.
                    let _ = wire.send(&Greeting::Ok(control.host().site().text.clone()));
                    let _ = stop.map(|timeout| wire.send(&make_safe(&control, &hardware, timeout)));
                });
            }
            // Anyone can connect, and must not keep a CPU busy by that.
            std::thread::sleep(PAUSE);
            let _ = poll(&mut [PollFd::new(&self.listener, PollFlags::IN)], None);
            self.accept();
        }
    }

    fn accept(&mut self) {
        for stream in self.listener.incoming().map_while(Result::ok).take(libc::SOMAXCONN as usize)
        {
            let wire = Wire(stream);
            let _ = wire.0.set_read_timeout(Some(PATIENCE));
            if is_own_user(&wire.0) {
                let stop = wire.receive().ok();
                self.waiting.push((wire, stop));
            } else {
                let _ = wire.send(&Greeting::Err("run this as its user, or as root".into()));
            }
        }
    }
}

fn make_safe(control: &Control, hardware: &Hardware, timeout: Duration) -> Stopped {
    let problem = control.set_mode(&Caller::local(), Mode::Stop).err().map(|it| it.to_string());
    let site = control.host().site();
    let outcome = SafeState::drive(site.grants(), hardware, &site.scan.real_time)
        .and_then(|(safe_state, _)| safe_state.confirm(timeout.min(LONGEST_WAIT)));
    let is_written = |Grant { origin, .. }: &&Grant| match &outcome {
        Err(Error::NotSafe(failed)) => {
            !failed.iter().any(|it| it.provider == origin.provider && it.grant == origin.name)
        }
        other => other.is_ok(),
    };
    let written = site.grants().filter(is_written).map(|it| it.origin.to_string()).collect();
    Stopped { problem, written, debts: debts::beyond(&site, control.host().debts()) }
}
