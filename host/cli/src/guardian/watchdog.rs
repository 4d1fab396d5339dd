//! A hardware watchdog, fed only while the scan is alive. It resets the machine if the guardian
//! cannot bring the scan back, or is itself killed.

use std::fs::File;
use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dinrail_host::site;
use rustix::ioctl::{Opcode, Updater, opcode};

const SET_TIMEOUT: Opcode = opcode::read_write::<libc::c_int>(b'W', 6);
/// Some watchdogs sit on a slow bus. The shortest timeout is a second.
const BETWEEN_FEEDS: Duration = Duration::from_millis(200);

pub struct Watchdog {
    device: File,
    fed: Instant,
}

impl Watchdog {
    pub fn arm(settings: &site::Watchdog) -> Result<Self> {
        let path = settings.device.display();
        let device = File::options().write(true).open(&settings.device);
        let device = device.with_context(|| {
            format!("cannot open the watchdog {path}; correct or remove [watchdog]")
        })?;
        let watchdog = Self { device, fed: Instant::now() };
        if let Some(timeout) = settings.timeout {
            let mut seconds = timeout.as_secs_f64().ceil() as libc::c_int;
            // SAFETY: WDIOC_SETTIMEOUT reads and writes one int, which `seconds` is.
            #[allow(unsafe_code)]
            let set = unsafe {
                rustix::ioctl::ioctl(&watchdog.device, Updater::<SET_TIMEOUT, _>::new(&mut seconds))
            };
            if let Err(error) = set {
                watchdog.disarm();
                anyhow::bail!(
                    "the watchdog {path} refuses a timeout of {seconds} s ({error}); change or remove it under [watchdog]"
                );
            }
        }
        Ok(watchdog)
    }

    pub fn feed(&mut self) {
        if self.fed.elapsed() >= BETWEEN_FEEDS {
            self.fed = Instant::now();
            if let Err(error) = self.device.write_all(b"\0") {
                tracing::error!("cannot feed the watchdog: {error}");
            }
        }
    }

    /// The kernel stops the watchdog only if this character is the last before the close.
    pub fn disarm(mut self) {
        let _ = self.device.write_all(b"V");
    }
}
