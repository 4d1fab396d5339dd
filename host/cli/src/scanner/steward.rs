//! The control layer's way to the site file and the plugins: through the guardian.

use std::sync::Arc;
use std::time::Duration;

use dinrail_control::{Control, Result, Steward};
use dinrail_host::Reloaded;
use dinrail_host::plugin::Catalog;
use dinrail_server::FrontEnds;
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use super::door::Door;
use super::simulator::Devices;
use crate::output::STDOUT;

pub struct ThroughGuardian {
    pub door: Arc<Door>,
    pub front_ends: Arc<FrontEnds>,
    /// The plugins that are loaded, so that those which have not changed are not loaded again.
    pub catalog: Mutex<Catalog>,
    pub devices: Option<Arc<Devices>>,
    pub json: bool,
}

impl Steward for ThroughGuardian {
    fn apply(&self, control: &Arc<Control>, text: Option<&str>) -> Result<Reloaded> {
        let outcome = self.door.reload(text, |briefing, committed| {
            let catalog = self.catalog.lock().renewed(&briefing.shelf);
            let checked = briefing.check(&catalog)?;
            let front_ends = || self.front_ends.apply(control, &checked.front_ends);
            let adopt = |plan| {
                control.adopt_with(plan, checked.control, text.is_some(), committed, front_ends)
            };
            let reloaded = match &self.devices {
                Some(devices) => devices.reload(checked.plan, adopt),
                None => adopt(checked.plan),
            }?;
            *self.catalog.lock() = catalog;
            Ok(reloaded)
        });
        let event = match &outcome {
            Ok(reloaded) => {
                tracing::info!("reloaded: {reloaded}");
                json!({ "event": "reload", "applied": true, "changes": reloaded })
            }
            Err(error) => {
                tracing::error!("not reloaded: {error}");
                json!({ "event": "reload", "applied": false, "reason": error.to_string() })
            }
        };
        if self.json {
            STDOUT.send_json(&event);
        }
        outcome
    }

    fn catalog(&self) -> Result<Catalog> {
        let (shelf, loaded) = (self.door.all_plugins()?, self.catalog.lock().clone());
        Ok(loaded.renewed(&shelf))
    }

    fn install(
        &self,
        component: &[u8],
        signature: Option<&str>,
        id: Option<&str>,
    ) -> Result<String> {
        self.door.install(component, signature, id)
    }

    fn remove(&self, id: &str) -> Result<()> {
        self.door.remove(id)
    }

    fn discover(&self, nexus: Option<Duration>) -> Result<Vec<Json>> {
        self.door.discover(nexus)
    }
}
