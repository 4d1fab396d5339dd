//! The hosts that share a broker with this one, as people are shown them.

use std::fmt;

use dinrail_control::{Caller, Control, Result, Role};
use dinrail_host::Mode;
use serde::{Deserialize, Serialize};

use crate::front_ends::Services;

/// What is known of a host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "rest", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum HostState {
    /// It keeps announcing itself.
    Online,
    /// It has left, or the broker has lost it.
    Offline,
    /// Nothing current is known.
    Stale,
}

impl fmt::Display for HostState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A host that has announced itself, or that is mirrored here.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "rest", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FleetHost {
    /// The `name` in its site file.
    pub name: String,
    /// The notifier through which it is known.
    pub notifier: String,
    /// Whether it is this host.
    pub local: bool,
    /// Whether it is there.
    pub state: HostState,
    /// Why it is not online.
    pub reason: Option<String>,
    /// When it was last heard, in seconds since 1970 by this host's clock.
    pub seen: Option<f64>,
    /// Its version of dinrail.
    pub version: Option<String>,
    /// `run` or `stop`. This and the three counts are known only while it is online.
    #[cfg_attr(feature = "rest", schema(value_type = Option<String>))]
    pub mode: Option<Mode>,
    /// How many items it publishes.
    pub items: Option<usize>,
    /// How many providers it has.
    pub providers: Option<usize>,
    /// How many of those are running.
    pub providers_running: Option<usize>,
    /// This host's mirrors of it.
    pub mirrors: Vec<MirrorStatus>,
}

/// One `[mirror.NAME]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "rest", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct MirrorStatus {
    /// Its name, which is the first level of its items.
    pub name: String,
    /// Whether its items are current.
    pub live: bool,
    /// Why they are not.
    pub reason: Option<String>,
    /// How many it has.
    pub items: usize,
}

#[cfg(feature = "mqtt")]
impl FleetHost {
    pub(crate) fn new(
        name: &str,
        notifier: &str,
        state: HostState,
        reason: Option<String>,
    ) -> Self {
        Self {
            name: name.into(),
            notifier: notifier.into(),
            local: false,
            state,
            reason,
            seen: None,
            version: None,
            mode: None,
            items: None,
            providers: None,
            providers_running: None,
            mirrors: Vec::new(),
        }
    }
}

impl Services {
    pub(crate) fn list_fleet(&self, control: &Control, caller: &Caller) -> Result<Vec<FleetHost>> {
        control.permitted(caller, "list the fleet", caller.needs(Role::Viewer))?;
        #[cfg(feature = "mqtt")]
        let hosts = self.fleet.hosts();
        #[cfg(not(feature = "mqtt"))]
        let hosts = Vec::new();
        Ok(hosts)
    }
}
