//! A site with the plugins and files that were found for it. A restarted child gets these very
//! bytes, whatever has happened on the disk since.

use std::sync::Arc;

use dinrail_control::{Error, Result, policy};
use dinrail_host::Site;
use dinrail_host::plugin::Shelf;
use dinrail_host::site::Staged;
use dinrail_server::Files;

use crate::loading;

pub struct Edition {
    pub site: Arc<Site>,
    pub shelf: Shelf,
    pub files: Files,
}

impl Edition {
    pub fn new(site: Arc<Site>) -> Result<Arc<Self>> {
        let mut files = Files::from_disk();
        dinrail_control::Settings::parse(&site)?;
        dinrail_server::Settings::parse(&site, &mut files)?;
        let shelf = loading::search(Some(&site))
            .stock()
            .map_err(|error| Error::Failed(error.to_string()))?;
        Ok(Arc::new(Self { site, shelf, files }))
    }

    /// Whether a grant, a Modbus port or a notifier connects to `host`.
    pub fn reaches(&self, host: &str) -> bool {
        let grants = self.site.grants().filter_map(|grant| grant.scope.host());
        let ports = self.site.modbus_ports.iter().filter_map(|port| port.target.endpoint.host());
        self.files.reaches(host) || grants.chain(ports).any(|named| named == host)
    }

    /// What follows `running`: its file as it now is, or a `text` that the child proposes, with that
    /// ready to be saved. The child serves the network, so what it may propose is decided here.
    pub fn after(running: &Site, text: Option<&str>) -> Result<(Arc<Self>, Option<Staged>)> {
        let Some(text) = text else {
            return Ok((Self::new(Site::load(&running.path)?.into())?, None));
        };
        let site = Site::parse(text, &running.path)?;
        policy::check(running, &site)?;
        let staged = Staged::new(&running.path, &running.text, &site.text)?;
        Ok((Self::new(site.into())?, Some(staged)))
    }
}
