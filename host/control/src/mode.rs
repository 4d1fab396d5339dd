//! Starts and stops. Each takes effect at once, and is saved afterwards.
//!
//! What is saved is the host's last order as of the saving, so the last of several wins however
//! slow the disk is. A simulated site saves nothing: trying it out must not lift the real one's stop.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use dinrail_host::{Event, Host, Mode};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::control::spawn;
use crate::{Caller, Control, Error, Result, Role, store};

const FILE: &str = "state.json";

#[derive(Default, Serialize, Deserialize)]
struct Persisted {
    /// An operator or a fault stopped the site, and nobody has started it since.
    stopped: bool,
}

pub(crate) struct SavedMode {
    file: PathBuf,
    /// What this process last saved. Held while saving.
    saved: Mutex<Option<Mode>>,
}

impl SavedMode {
    /// Also saves the stops that `on-fault` orders.
    pub(crate) fn keep(host: &Arc<Host>, state_dir: &Path) -> Result<Arc<Self>> {
        let this = Arc::new(Self { file: state_dir.join(FILE), saved: Mutex::default() });
        let (saving, events) = (this.clone(), host.subscribe_without_channels());
        let host = Arc::downgrade(host);
        spawn("save-mode", move || {
            let changes =
                events.filter(|it| matches!(it, Event::Mode { .. } | Event::Dropped { .. }));
            // The first turn is for a fault that came before the subscription.
            for () in std::iter::once(()).chain(changes.map(drop)) {
                let _ = saving
                    .save(|| host.upgrade()?.ordered_mode())
                    .map_err(|it| tracing::error!("{it}"));
            }
        })?;
        Ok(this)
    }

    fn save(&self, ordered: impl FnOnce() -> Option<Mode>) -> Result<()> {
        let mut saved = self.saved.lock();
        let Some(mode) = ordered().filter(|mode| *saved != Some(*mode)) else { return Ok(()) };
        // A save that fails may have got as far as replacing the file.
        *saved = None;
        store::save(&self.file, &Persisted { stopped: mode == Mode::Stop }).map_err(|error| {
            Error::Failed(format!(
                "the site is in {mode}, but that will not survive a restart: {error}"
            ))
        })?;
        *saved = Some(mode);
        Ok(())
    }
}

impl Control {
    /// Whether a stop stands in this state folder, an operator's or a fault's. In doubt, it does.
    pub fn is_stopped_by_operator(state_dir: &Path) -> bool {
        store::load(&state_dir.join(FILE)).map_or_else(
            |error| {
                tracing::error!("{error}; starting in stop");
                true
            },
            |persisted: Persisted| persisted.stopped,
        )
    }

    /// Puts the site in run or in stop. A stop outlasts a crash and a reboot.
    pub fn set_mode(&self, caller: &Caller, mode: Mode) -> Result<()> {
        self.audited(caller, if mode == Mode::Run { "start" } else { "stop" }, || {
            caller.needs(Role::Operator)?;
            self.host.set_mode(mode);
            self.save_mode()
        })
    }

    /// Returns once the last start or stop is on the disk. Call it before the process ends.
    pub fn save_mode(&self) -> Result<()> {
        self.saved_mode.as_ref().map_or(Ok(()), |saved| saved.save(|| self.host.ordered_mode()))
    }
}
