//! The safe state that the guardian drives while there is no scan process.

use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use dinrail_host::{Hardware, SafeState};

use super::Broker;
use crate::output::STDOUT;

const PATIENCE: Duration = Duration::from_secs(3);

/// Dropping it ends the retries, and closes every device but the GPIO outputs.
pub struct Rescue {
    safe_state: SafeState,
    printer: Option<JoinHandle<()>>,
}

impl Rescue {
    pub fn start(broker: &Broker, json: bool) -> Result<Self> {
        let sites = broker.sites();
        let hardware = Hardware::linux_through(broker.lines.clone());
        let grants = sites
            .iter()
            .flat_map(|site| site.grants())
            .filter(|grant| broker.world.is_real_for(grant));
        let (safe_state, events) = SafeState::drive(grants, &hardware, &sites[0].scan.real_time)?;
        let print = || events.for_each(|event| STDOUT.send_json(&event));
        let printer = json
            .then(|| std::thread::Builder::new().name("json".into()).spawn(print).ok())
            .flatten();
        Ok(Self { safe_state, printer })
    }

    pub fn repeat(&self) {
        self.safe_state.repeat();
    }

    pub fn confirm(self) -> Result<()> {
        let Self { safe_state, printer } = self;
        let outcome = safe_state.confirm(PATIENCE);
        drop(safe_state);
        let _ = printer.map(JoinHandle::join);
        Ok(outcome?)
    }
}
