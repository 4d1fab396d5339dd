//! A host and its control layer in this process, on simulated devices. The test runs the scans.

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use dinrail_control::{Caller, Control, Result, Settings, Steward};
use dinrail_host::plugin::Catalog;
use dinrail_host::{Debt, DebtStore, Hardware, Host, Mode, Plan, Reloaded, SafeState, Scan, Site};
use dinrail_sim::Bench;
use parking_lot::Mutex;

use super::layout::Layout;
use super::plant::{FILES, Plant, UNITS};
use super::site_file;
use super::subject::{Order, Shown, ShownProvider, Subject, carried_out};
use crate::support::Rig;

/// Loaded once, since that takes longer than a thousand steps.
static CATALOG: OnceLock<Catalog> = OnceLock::new();

pub struct InProcess {
    control: Arc<Control>,
    scan: Scan,
    scans: u64,
    recorded: Arc<Recorded>,
    plant: Plant,
    rig: Rig,
}

impl Subject for InProcess {
    fn start(rig: Rig, plant: &Plant, layout: &Layout) -> Self {
        rig.site(&site_file::text(layout, &units(), None));
        let site = Site::load(rig.path("site.toml")).unwrap();
        CATALOG.get_or_init(|| Catalog::for_site(&site).unwrap());
        let (control, scan, recorded) = launch(&rig, plant, site, Mode::Run, Vec::new());
        Self { control, scan, scans: 0, recorded, plant: plant.clone(), rig }
    }

    fn rig(&self) -> &Rig {
        &self.rig
    }

    fn units(&self) -> Vec<String> {
        units()
    }

    fn order(&mut self, order: Order) -> Result<(), String> {
        let (control, caller) = (&self.control.clone(), &Caller::local());
        let outcome = match order {
            Order::Set { name, value, lease } => control.write(caller, &name, value, lease),
            Order::Force { name, value, expiry } => control.force(caller, &name, value, expiry),
            Order::Unforce { name } => control.unforce(caller, &name).map(drop),
            Order::Act { id, action, wait } => {
                match self.scanning(|| control.act(caller, &id, action, wait)) {
                    Ok(action) => return carried_out(&action),
                    Err(error) => Err(error),
                }
            }
            Order::Mode { mode } => control.set_mode(caller, mode),
            Order::Restart { provider } => control.restart(caller, provider),
            Order::Command { provider, name, arguments } => {
                self.scanning(|| control.command(caller, provider, name, arguments)).map(drop)
            }
            Order::Reload => self.scanning(|| control.reload(caller)).map(drop),
        };
        outcome.map_err(|error| error.to_string())
    }

    fn pass(&mut self) {
        drop(self.scan.now());
        drop(self.scan.amend(Duration::from_millis(5)));
        self.scans += 1;
    }

    fn shown(&mut self) -> Shown {
        let host = self.control.host();
        let channels = host.channels().into_iter().map(Into::into).collect();
        let debts = self.control.debts(&Caller::local());
        Shown { mode: host.mode(), scans: self.scans, channels, debts }
    }

    fn providers(&mut self) -> Vec<ShownProvider> {
        let providers = self.control.host().providers().into_iter();
        providers
            .map(|it| ShownProvider { name: it.name, state: it.state, faults: it.faults })
            .collect()
    }

    fn dismiss(&mut self, id: &str) {
        self.control.dismiss(&Caller::local(), id).unwrap();
    }

    /// Plays the guardian's part, to a host that can no longer reach any device.
    fn lose_scan_process(&mut self) {
        let lost = self.control.clone();
        let (site, mode) = (lost.host().site(), lost.host().mode());
        self.plant.disconnect_hosts();
        let owed = self.recorded.0.lock().clone();

        let hardware = hardware(&self.rig, &self.plant);
        let (rescue, _) =
            SafeState::drive_owing(site.grants(), &owed, &hardware, &site.scan.real_time).unwrap();
        // A unit may be away, and what is not written now is left to the next host.
        let _ = rescue.confirm(Duration::from_millis(10));
        let unpaid = rescue.debts();
        drop(rescue);

        (self.control, self.scan, self.recorded) =
            launch(&self.rig, &self.plant, Site::clone(&site), mode, unpaid);
        // It takes a while to give up on its devices.
        thread::spawn(move || lost.host().shutdown());
    }

    fn shut_down(&mut self) -> bool {
        let control = self.control.clone();
        self.scanning(|| control.host().shutdown()).is_ok()
    }
}

impl InProcess {
    /// Keeps scanning during a call that may wait for a scan.
    fn scanning<T: Send>(&mut self, call: impl FnOnce() -> T + Send) -> T {
        thread::scope(|scope| {
            let (done, outcome) = mpsc::channel();
            scope.spawn(move || done.send(call()).is_ok());
            let mut pause = Duration::from_micros(500);
            loop {
                match outcome.recv_timeout(pause) {
                    Err(RecvTimeoutError::Timeout) => self.pass(),
                    outcome => return outcome.unwrap(),
                }
                pause = (2 * pause).min(Duration::from_millis(20));
            }
        })
    }
}

/// Names for simulated units. Nothing connects to them.
fn units() -> Vec<String> {
    (1..=UNITS).map(|port| format!("127.0.0.1:{port}")).collect()
}

fn hardware(rig: &Rig, plant: &Plant) -> Hardware {
    let bench = Bench::default();
    for (unit, address) in units().iter().enumerate() {
        plant.connect_unit(unit, &bench.modbus(format!("tcp:{address}"), 1));
    }
    for (slot, name) in FILES.iter().enumerate() {
        bench.file(rig.path("files").join(name)).on_write(plant.connect_file(slot));
    }
    bench.hardware()
}

fn check(site: Site) -> Result<(Plan, Settings)> {
    let settings = Settings::parse(&site)?;
    let plan = Plan::new(site, CATALOG.wait())?;
    settings.check(&plan)?;
    Ok((plan, settings))
}

fn launch(
    rig: &Rig,
    plant: &Plant,
    site: Site,
    mode: Mode,
    debts: Vec<Debt>,
) -> (Arc<Control>, Scan, Arc<Recorded>) {
    let recorded = Arc::<Recorded>::default();
    let (plan, settings) = check(site).unwrap();
    let builder = Host::builder(plan).hardware(hardware(rig, plant)).mode(mode);
    let builder = builder.debts(debts).debt_store(recorded.clone());
    let events = builder.subscribe_without_channels();
    let (host, scan) = builder.start().unwrap();
    let steward = Arc::new(SiteFile(rig.path("site.toml")));
    let control = Control::start(host.into(), events, settings, &rig.path(""), steward, None);
    (control.unwrap(), scan, recorded)
}

/// What a host would leave its guardian.
#[derive(Default)]
struct Recorded(Mutex<Vec<Debt>>);

impl DebtStore for Recorded {
    fn record(&self, debts: Vec<Debt>) {
        *self.0.lock() = debts;
    }
}

struct SiteFile(PathBuf);

impl Steward for SiteFile {
    fn apply(&self, control: &Arc<Control>, _: Option<&str>) -> Result<Reloaded> {
        let (plan, settings) = check(Site::load(&self.0)?)?;
        control.adopt(plan, settings, false)
    }

    fn catalog(&self) -> Result<Catalog> {
        Ok(CATALOG.wait().clone())
    }

    fn install(&self, _: &[u8], _: Option<&str>, _: Option<&str>) -> Result<String> {
        unreachable!("no step installs a plugin")
    }

    fn remove(&self, _: &str) -> Result<()> {
        unreachable!("no step removes a plugin")
    }
}
