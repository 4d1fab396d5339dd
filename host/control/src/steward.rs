//! What the control layer needs from the program around it.

use std::sync::Arc;

use dinrail_host::Reloaded;
use dinrail_host::plugin::Catalog;
use serde_json::Value as Json;

use crate::{Control, Result};

/// Keeps the site file and the plugins, which the confined scan process cannot reach.
pub trait Steward: Send + Sync {
    /// Checks a new site, hands it to [`Control::adopt`], and applies it to the front ends.
    ///
    /// With `text`, that must pass [`policy::check`](crate::policy::check), and is saved once it has
    /// been adopted. Without, the site file is read again.
    fn apply(&self, control: &Arc<Control>, text: Option<&str>) -> Result<Reloaded>;

    /// Every plugin that the site could use.
    fn catalog(&self) -> Result<Catalog>;

    /// Installs a plugin under the site's `[trust]`, and gives its id. It runs after the next reload.
    fn install(&self, component: &[u8], signature: Option<&str>) -> Result<String>;

    /// Removes an installed plugin's file.
    fn remove(&self, id: &str) -> Result<()>;
}

/// The devices of `dinrail run --simulate`.
pub trait Simulator: Send + Sync {
    /// What can be watched and set: objects whose `name` starts with `<provider>.`.
    fn points(&self) -> Vec<Json>;

    /// Sets one of them.
    fn set(&self, name: &str, value: &Json) -> Result<()>;
}
