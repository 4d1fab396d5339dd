//! The safe state that the guardian drives while there is no scan process.

use std::os::fd::OwnedFd;
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use dinrail_host::grant::socket::Names;
use dinrail_host::grant::{self, DeviceError, Node, Opener};
use dinrail_host::{Debt, Hardware, SafeState, Site};

use super::debts::Debts;
use super::lines::Lines;
use crate::output::STDOUT;
use crate::protocol::World;

const PATIENCE: Duration = Duration::from_secs(3);
/// Enough for a device that is there, and little for a site to lose over one that is not.
const HEAD_START: Duration = Duration::from_millis(250);

/// What the guardian reaches devices with, for the scan process or for itself.
#[derive(Clone)]
pub struct Devices {
    pub lines: Arc<Lines>,
    pub names: Names,
    pub debts: Arc<Debts>,
    /// Unless it is real, the guardian opens no device.
    pub world: World,
}

/// Dropping it ends the retries, and closes every device but the GPIO outputs.
pub struct Rescue {
    safe_state: SafeState,
    debts: Arc<Debts>,
    /// The debts that it set out to pay.
    owed: Vec<Debt>,
    printer: Option<JoinHandle<()>>,
    _alive: Arc<()>,
}

/// A device that is slow to open must not get its safe value once a scan process drives it.
struct WhileAlive(Devices, Weak<()>);

impl Devices {
    pub fn new(world: World, debts: Arc<Debts>) -> Self {
        Self { lines: Arc::default(), names: Names::on_demand(), debts, world }
    }
}

impl Opener for WhileAlive {
    fn open(&self, node: &Node) -> grant::Result<OwnedFd> {
        let opened = self.0.lines.open(node)?;
        self.1.upgrade().map(|_| opened).ok_or(DeviceError::Timeout)
    }

    fn names(&self) -> Names {
        self.0.names.clone()
    }
}

impl Rescue {
    pub fn start(sites: &[Arc<Site>], devices: &Devices, json: bool) -> Result<Self> {
        let alive = Arc::new(());
        let opener = WhileAlive(devices.clone(), Arc::downgrade(&alive));
        let hardware = Hardware::linux_through(Arc::new(opener));
        let grants = sites
            .iter()
            .flat_map(|site| site.grants())
            .filter(|grant| devices.world.is_real_for(grant));
        let (debts, owed) = (devices.debts.clone(), devices.debts.granted(sites));
        let (safe_state, events) =
            SafeState::drive_owing(grants, &owed, &hardware, &sites[0].scan.real_time)?;
        let print = || events.for_each(|event| STDOUT.send_json(&event));
        let printer = json
            .then(|| std::thread::Builder::new().name("json".into()).spawn(print).ok())
            .flatten();
        Ok(Self { safe_state, debts, owed, printer, _alive: alive })
    }

    /// Returns once the values are written, or soon if a device does not take them.
    pub fn give_head_start(&self) {
        let _ = self.safe_state.confirm(HEAD_START);
    }

    pub fn repeat(&self) {
        self.safe_state.repeat();
    }

    /// Ends the retries, and notes which debts they have paid.
    pub fn end(self) -> Option<JoinHandle<()>> {
        self.debts.settle(&self.owed, &self.safe_state.debts());
        self.printer
    }

    /// The same after a last wait, since no scan process will follow.
    pub fn finish(self) {
        let _ = self.safe_state.confirm_debts(PATIENCE);
        let _ = self.end().map(JoinHandle::join);
    }
}
