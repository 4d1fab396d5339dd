//! What a running notifier has to work with.

use std::ops::Deref;
use std::sync::Arc;

use dinrail_control::items::ItemState;
use dinrail_control::{Caller, Control};

use super::Common;
use super::health::Health;
use super::worker::Stop;
use crate::front_ends::Services;

/// Clones share everything. It gives the notifier's [`Common`] settings too.
#[derive(Clone)]
pub(crate) struct Context {
    common: Arc<Common>,
    pub(crate) control: Arc<Control>,
    pub(crate) services: Services,
    pub(crate) health: Arc<Health>,
    pub(super) stop: Arc<Stop>,
}

impl Context {
    pub(super) fn new(common: Arc<Common>, control: Arc<Control>, services: Services) -> Self {
        let health = Health::new(&common.name).into();
        Self { common, control, services, health, stop: Arc::default() }
    }

    /// Who the audit log says did what came in through this notifier.
    pub(crate) fn caller(&self) -> Caller {
        Caller::front_end(&format!("notifier.{}", self.name), None)
    }

    /// The present state of each item that it subscribed to.
    pub(crate) fn states(&self) -> Vec<ItemState> {
        let mut states = self.control.items(&Caller::local());
        states.retain(|state| self.subscriptions.wants_state_of(&state.id));
        states
    }
}

impl Deref for Context {
    type Target = Common;

    fn deref(&self) -> &Common {
        &self.common
    }
}
