//! A site that runs inside the fuzzer, with its front ends on loopback.
//!
//! A panic on any of its threads ends the run. Changes pass the same policy as under `dinrail run`,
//! so no input can make it open a device, a file or another connection.

use std::sync::Arc;

use dinrail_control::{Caller, Control, Error, Result, Steward, policy};
use dinrail_host::plugin::Catalog;
use dinrail_host::{Host, Plan, Reloaded, Site};
use dinrail_server::{Files, FrontEnds};
use tempfile::TempDir;

const TABLES: &str = r#"
name = "plc"
provider.io = { plugin = "virtual", period = "100ms", budget = "1m", timeout = "10m", stale-after = "1h" }
driver."io.mean" = { logic = "esensor" }

[item]
"sensor:tank/level" = { maintenance-duration = "1m" }
"sensor:tank/flow" = { channel = "io.di0" }
"unit:hall/lamp" = { channel = "io.do0" }
"unit:hall/mode" = { status-labels = { 0 = "shut", 1 = "open" } }
"#;

/// It runs until the process ends.
pub struct Plant {
    pub control: Arc<Control>,
    site: Site,
}

/// Applies changes, and saves none.
struct InMemory {
    site: Site,
    catalog: Catalog,
    front_ends: FrontEnds,
    _state: TempDir,
}

impl Plant {
    /// `rest` ends its site file.
    pub fn start(rest: &str) -> Self {
        let state = TempDir::new().unwrap();
        let folder = state.path().to_owned();
        let site = Site::parse(&format!("{TABLES}{rest}"), folder.join("site.toml")).unwrap();
        let catalog = Catalog::for_site(&site).unwrap();
        let builder = Host::builder(Plan::new(site.clone(), &catalog).unwrap());
        let events = builder.subscribe_without_channels();
        let (host, mut scan) = builder.start().unwrap();
        std::thread::spawn(move || while scan.wait().is_some() {});

        let settings = dinrail_control::Settings::parse(&site).unwrap();
        let served = dinrail_server::Settings::parse(&site, &mut Files::from_disk()).unwrap();
        let front_ends = FrontEnds::default();
        let steward = Arc::new(InMemory { site: site.clone(), catalog, front_ends, _state: state });
        let control =
            Control::start(host.into(), events, settings, &folder, steward.clone(), None).unwrap();
        assert_eq!(steward.front_ends.apply(&control, &served), [""; 0]);
        Self { control, site }
    }

    /// Undoes changes to the site, so that an input fails by itself when it is run again.
    pub fn restore(&self) {
        if self.control.host().site().text != self.site.text {
            self.control.reload(&Caller::local()).unwrap();
        }
    }
}

impl Steward for InMemory {
    fn apply(&self, control: &Arc<Control>, text: Option<&str>) -> Result<Reloaded> {
        let site = Site::parse(text.unwrap_or(&self.site.text), &self.site.path)?;
        policy::check(&self.site, &site)?;
        let settings = dinrail_control::Settings::parse(&site)?;
        let plan = Plan::new(site, &self.catalog)?;
        settings.check(&plan)?;
        control.adopt(plan, settings, text.is_some())
    }

    fn catalog(&self) -> Result<Catalog> {
        Ok(self.catalog.clone())
    }

    fn install(&self, _: &[u8], _: Option<&str>, _: Option<&str>) -> Result<String> {
        Err(Error::Unsupported("the fuzzer installs no plugin".into()))
    }

    fn remove(&self, _: &str) -> Result<()> {
        Err(Error::Unsupported("the fuzzer removes no plugin".into()))
    }
}
