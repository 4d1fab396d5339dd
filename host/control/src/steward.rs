//! What the control layer needs from the program around it.

use std::sync::Arc;
use std::time::Duration;

use dinrail_host::Reloaded;
use dinrail_host::plugin::Catalog;
use serde_json::Value as Json;

use crate::{Control, Error, Result};

/// Keeps the site file and the plugins, which the confined scan process cannot reach.
pub trait Steward: Send + Sync {
    /// Checks a new site, hands it to [`Control::adopt`], and applies it to the front ends.
    ///
    /// With `text`, that must pass [`policy::check`](crate::policy::check), and is saved once it has
    /// been adopted. Without, the site file is read again.
    fn apply(&self, control: &Arc<Control>, text: Option<&str>) -> Result<Reloaded>;

    /// Every plugin that the site could use.
    fn catalog(&self) -> Result<Catalog>;

    /// Installs a plugin under the site's `[trust]`, and gives its id, which must be `id` if that
    /// is given. It runs after the next reload.
    fn install(
        &self,
        component: &[u8],
        signature: Option<&str>,
        id: Option<&str>,
    ) -> Result<String>;

    /// Removes an installed plugin's file.
    fn remove(&self, id: &str) -> Result<()>;

    /// The devices that `dinrail discover --json` lists. With `nexus`, it also asks the network for so long.
    fn discover(&self, _nexus: Option<Duration>) -> Result<Vec<Json>> {
        Err(Error::Unsupported("this program does not look for devices".into()))
    }
}

/// The devices of `dinrail run --simulate`.
pub trait Simulator: Send + Sync {
    /// What can be watched and set: objects whose `name` starts with `<provider>.`.
    fn points(&self) -> Vec<Json>;

    /// Sets one of them.
    fn set(&self, name: &str, value: &Json) -> Result<()>;
}
