//! What the test needs from a host, whether that is in this process or the real binary.

use std::time::Duration;

use dinrail_control::items::{Action, ActionRequest, ActionStatus, ItemId};
use dinrail_control::{ChannelState, DebtState};
use dinrail_host::channel::Value;
use dinrail_host::{Mode, State};
use serde::{Deserialize, Serialize};

use super::layout::Layout;
use super::plant::Plant;
use super::site_file::GUEST;
use crate::support::Rig;

/// What an operator asks for, in the form that the control socket takes.
#[derive(Serialize)]
#[serde(tag = "request", rename_all = "kebab-case")]
pub enum Order {
    Set { name: String, value: Value, lease: Option<Duration> },
    Force { name: String, value: Value, expiry: Option<Duration> },
    Unforce { name: String },
    Act { id: ItemId, action: ActionRequest, wait: Duration },
    Mode { mode: Mode },
    Restart { provider: &'static str },
    Command { provider: &'static str, name: &'static str, arguments: serde_json::Value },
    Reload,
}

/// What a host shows, but for its providers.
#[derive(Deserialize)]
pub struct Shown {
    pub mode: Mode,
    pub scans: u64,
    pub channels: Vec<ChannelState>,
    pub debts: Vec<DebtState>,
}

#[derive(Deserialize)]
pub struct ShownProvider {
    pub name: String,
    pub state: State,
    pub faults: u64,
}

pub trait Subject {
    /// Writes the site file in `rig`, and runs it on `plant`.
    fn start(rig: Rig, plant: &Plant, layout: &Layout) -> Self;

    fn rig(&self) -> &Rig;

    /// The address of each Modbus unit.
    fn units(&self) -> Vec<String>;

    /// The error says why it was refused.
    fn order(&mut self, order: Order) -> Result<(), String>;

    /// Lets about one scan go by.
    fn pass(&mut self);

    fn shown(&mut self) -> Shown;

    fn providers(&mut self) -> Vec<ShownProvider>;

    fn dismiss(&mut self, id: &str);

    /// Returns once another has taken its place.
    fn lose_scan_process(&mut self);

    /// Ends the host, and returns whether it says that every output is safe.
    fn shut_down(&mut self) -> bool;
}

pub fn rig() -> Rig {
    let rig = Rig::new();
    rig.install_guest(GUEST);
    rig
}

pub fn carried_out(action: &Action) -> Result<(), String> {
    match action.status {
        ActionStatus::Completed | ActionStatus::Ignored => Ok(()),
        status => Err(format!("{status:?}: {}", action.reason.as_deref().unwrap_or_default())),
    }
}
