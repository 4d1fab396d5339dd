//! Keeps a terminal's settings right. They are written only on a difference, because writing a
//! debounce time zeroes its counters and writing a direction drops its output.

use std::time::Duration;

use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{Result, clock};

use super::{GRANT, Setup, Trouble};

/// How soon it is noticed that the board was reset, or that someone changed a setting.
const RECHECK: Duration = Duration::from_secs(5);
/// How soon a setting that was refused is tried again.
const RETRY: Duration = Duration::from_secs(1);

/// The open files of a [`Setup`].
#[derive(Debug)]
pub struct Settings {
    settings: Vec<(Attribute, String)>,
    release: Vec<(Attribute, String)>,
    insist: bool,
    settle: Duration,
    check_at: Duration,
    settled_at: Duration,
    refusal: Option<String>,
}

impl Settings {
    /// Opens the files, and neither reads nor writes them.
    pub fn open(setup: Setup) -> Result<Self> {
        let open = |list: Vec<(String, String)>| {
            let open = |(path, text): (String, String)| Ok((Attribute::open(GRANT, &path)?, text));
            list.into_iter().map(open).collect::<Result<Vec<_>>>()
        };
        Ok(Self {
            settings: open(setup.settings)?,
            release: open(setup.release)?,
            insist: setup.insist,
            settle: setup.settle,
            check_at: Duration::ZERO,
            settled_at: Duration::ZERO,
            refusal: None,
        })
    }

    /// Succeeds if the settings are in force. Looks at the files only now and then, and mends
    /// them only if it `may_write`.
    pub fn ensure(&mut self, may_write: bool) -> Result<(), Trouble> {
        if self.settings.is_empty() {
            return Ok(());
        }
        let now = clock::now();
        if now >= self.check_at {
            let differs = self.differs()?;
            if may_write {
                self.refusal = None;
                if differs || self.insist {
                    self.refusal = self.write().err().map(|it| format!("cannot set it up: {it}"));
                    self.settled_at = now + self.settle;
                }
                self.check_at = now + if self.refusal.is_some() { RETRY } else { RECHECK };
            } else if differs {
                return Err(Trouble::Reported("it is not set up yet".into()));
            }
        }
        match &self.refusal {
            Some(refusal) => Err(Trouble::Reported(refusal.clone())),
            None if now < self.settled_at => Err(Trouble::Reported("its mode is new".into())),
            None => Ok(()),
        }
    }

    pub(super) fn differs(&self) -> Result<bool> {
        for (file, text) in &self.settings {
            if file.read_text()? != *text {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn write(&mut self) -> Result<()> {
        self.release.iter().chain(&self.settings).try_for_each(|(file, text)| file.write(text))?;
        self.insist = false;
        Ok(())
    }
}
