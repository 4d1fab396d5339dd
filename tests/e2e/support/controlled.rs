//! The control layer in this process, for what the binary cannot reach.

use std::path::Path;
use std::sync::Arc;

use dinrail_control::{Control, Result, Settings, Steward};
use dinrail_host::plugin::Catalog;
use dinrail_host::{Hardware, Host, Plan, Reloaded, Site};

struct Unchanging;

impl Steward for Unchanging {
    fn apply(&self, _: &Arc<Control>, _: Option<&str>) -> Result<Reloaded> {
        unreachable!()
    }

    fn catalog(&self) -> Result<Catalog> {
        unreachable!()
    }

    fn install(&self, _: &[u8], _: Option<&str>, _: Option<&str>) -> Result<String> {
        unreachable!()
    }

    fn remove(&self, _: &str) -> Result<()> {
        unreachable!()
    }
}

/// Runs a site that never changes, until its host is shut down.
pub fn controlled(site: &str, hardware: Hardware, state_dir: &Path) -> Arc<Control> {
    let site = Site::parse(site, "site.toml").unwrap();
    let (settings, catalog) = (Settings::parse(&site).unwrap(), Catalog::for_site(&site).unwrap());
    let builder = Host::builder(Plan::new(site, &catalog).unwrap()).hardware(hardware);
    let events = builder.subscribe_without_channels();
    let (host, mut scan) = builder.start().unwrap();
    std::thread::spawn(move || while scan.wait().is_some() {});
    Control::start(host.into(), events, settings, state_dir, Arc::new(Unchanging), None).unwrap()
}
