//! A host and its control layer in this process, on simulated devices. The test runs the scans.

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use dinrail_control::{Caller, Control, Result, Settings, Steward};
use dinrail_host::plugin::Catalog;
use dinrail_host::{Hardware, Host, Mode, Plan, Reloaded, SafeState, Scan, Site};
use dinrail_sim::Bench;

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
    plant: Plant,
    rig: Rig,
}

impl Subject for InProcess {
    fn start(rig: Rig, plant: &Plant, layout: &Layout) -> Self {
        rig.site(&site_file::text(layout, &units(), None));
        let site = Site::load(rig.path("site.toml")).unwrap();
        CATALOG.get_or_init(|| Catalog::for_site(&site).unwrap());
        let (control, scan) = launch(&rig, plant, site, Mode::Run);
        Self { control, scan, scans: 0, plant: plant.clone(), rig }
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
        Shown { mode: host.mode(), scans: self.scans, channels }
    }

    fn providers(&mut self) -> Vec<ShownProvider> {
        let providers = self.control.host().providers().into_iter();
        providers
            .map(|it| ShownProvider { name: it.name, state: it.state, faults: it.faults })
            .collect()
    }

    /// Plays the guardian's part, to a host that can no longer reach any device.
    fn lose_scan_process(&mut self) {
        let lost = self.control.clone();
        let (site, mode) = (lost.host().site(), lost.host().mode());
        self.plant.disconnect_hosts();

        let hardware = hardware(&self.rig, &self.plant);
        let (rescue, _) = SafeState::drive(site.grants(), &hardware, &site.scan.real_time).unwrap();
        // A unit may be away, and what is not written now is left to the next host.
        let _ = rescue.confirm(Duration::from_millis(10));
        drop(rescue);

        (self.control, self.scan) = launch(&self.rig, &self.plant, Site::clone(&site), mode);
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

fn launch(rig: &Rig, plant: &Plant, site: Site, mode: Mode) -> (Arc<Control>, Scan) {
    let (plan, settings) = check(site).unwrap();
    let builder = Host::builder(plan).hardware(hardware(rig, plant)).mode(mode);
    let events = builder.subscribe_without_channels();
    let (host, scan) = builder.start().unwrap();
    let steward = Arc::new(SiteFile(rig.path("site.toml")));
    (Control::start(host.into(), events, settings, &rig.path(""), steward, None).unwrap(), scan)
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
