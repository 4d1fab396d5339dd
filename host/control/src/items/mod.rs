//! Items: sensors and units over channels, and the actions that units take.
#![allow(unused_variables, missing_docs)]

mod id;
mod state;

use std::sync::Arc;
use std::time::Duration;

use dinrail_host::site::SiteError;
use dinrail_host::{Host, Plan, Site};
pub(crate) use id::is_level;
pub use id::{ItemId, ItemKind};
pub use state::{Action, ActionRequest, ActionStatus, ItemState, ItemValue, Target, UnitState};
pub use uuid::Uuid;

use crate::notices::Notices;
use crate::{Caller, Control, Error, Result};

#[derive(Clone, Debug)]
pub(crate) struct Definitions;

impl Definitions {
    pub(crate) fn parse(site: &Site) -> Result<Self, SiteError> {
        Ok(Self)
    }
    pub(crate) fn check(&self, plan: &Plan) -> Result<(), SiteError> {
        Ok(())
    }
    pub(crate) fn outputs(&self) -> Vec<(String, String)> {
        Vec::new()
    }
}

pub(crate) struct Items;

impl Items {
    pub(crate) fn start(
        host: Arc<Host>,
        notices: Notices,
        definitions: Definitions,
    ) -> Result<Self> {
        Ok(Self)
    }
    pub(crate) fn redefine(&self, definitions: Definitions) {}
}

fn not_yet<T>() -> Result<T> {
    Err(Error::Failed("this is not built yet".into()))
}

impl Control {
    /// Every item that the caller may see: those that the site file names, then the channels' own.
    pub fn items(&self, caller: &Caller) -> Vec<ItemState> {
        self.channels(caller)
            .iter()
            .map(|c| ItemState::of_channel(&c.name, c.kind, c.value, c.quality))
            .collect()
    }
    /// Whether the site file names this item.
    pub fn is_named_item(&self, id: &ItemId) -> bool {
        false
    }
    /// One item.
    pub fn item(&self, caller: &Caller, id: &ItemId) -> Result<ItemState> {
        not_yet()
    }
    /// Records a state for an item that has no channel.
    pub fn update_item(
        &self,
        caller: &Caller,
        id: &ItemId,
        status: Option<i32>,
        value: Option<ItemValue>,
    ) -> Result<()> {
        not_yet()
    }
    /// Gives a unit an action, and waits up to `wait` for it to end.
    pub fn act(
        &self,
        caller: &Caller,
        id: &ItemId,
        request: ActionRequest,
        wait: Duration,
    ) -> Result<Action> {
        not_yet()
    }
    /// One action, running or recent.
    pub fn action(&self, caller: &Caller, id: Uuid) -> Result<Action> {
        not_yet()
    }
    /// The running and recent actions that the caller may see, oldest first.
    pub fn actions(&self, caller: &Caller) -> Vec<Action> {
        Vec::new()
    }
    /// Stops a running action, or cancels a queued one.
    pub fn terminate(&self, caller: &Caller, id: Uuid) -> Result<()> {
        not_yet()
    }
    /// Cancels a unit's queued actions.
    pub fn clear_queue(&self, caller: &Caller, id: &ItemId) -> Result<()> {
        not_yet()
    }
    /// Lets a unit take actions, or not.
    pub fn enable_actions(&self, caller: &Caller, id: &ItemId, enabled: bool) -> Result<()> {
        not_yet()
    }
    /// Starts or ends an item's maintenance, during which its state is not updated.
    pub fn set_maintenance(&self, caller: &Caller, id: &ItemId, on: bool) -> Result<()> {
        not_yet()
    }
}
