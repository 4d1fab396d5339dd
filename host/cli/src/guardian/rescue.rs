//! The safe state that the guardian drives while there is no scan process.

use std::os::fd::OwnedFd;
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use dinrail_host::grant::socket::Names;
use dinrail_host::grant::{self, DeviceError, Node, Opener};
use dinrail_host::{Hardware, SafeState, Site};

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
    /// Unless it is real, the guardian opens no device.
    pub world: World,
}

/// Dropping it ends the retries, and closes every device but the GPIO outputs.
pub struct Rescue {
    safe_state: SafeState,
    printer: Option<JoinHandle<()>>,
    _alive: Arc<()>,
}

/// A device that is slow to open must not get its safe value once a scan process drives it.
struct WhileAlive(Devices, Weak<()>);

impl Devices {
    pub fn new(world: World) -> Self {
        Self { lines: Arc::default(), names: Names::on_demand(), world }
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
        let (safe_state, events) = SafeState::drive(grants, &hardware, &sites[0].scan.real_time)?;
        let print = || events.for_each(|event| STDOUT.send_json(&event));
        let printer = json
            .then(|| std::thread::Builder::new().name("json".into()).spawn(print).ok())
            .flatten();
        Ok(Self { safe_state, printer, _alive: alive })
    }

    /// Returns once the values are written, or soon if a device does not take them.
    pub fn give_head_start(&self) {
        let _ = self.safe_state.confirm(HEAD_START);
    }

    pub fn repeat(&self) {
        self.safe_state.repeat();
    }

    pub fn confirm(self) -> Result<()> {
        let outcome = self.safe_state.confirm(PATIENCE);
        drop(self.safe_state);
        let _ = self.printer.map(JoinHandle::join);
        Ok(outcome?)
    }
}
