//! Items: sensors and units over channels, and the actions that units take.
//!
//! They run beside the scan, never in it. So whatever must end in time is written with a lease,
//! which the scan keeps even if the items' thread stalls.

mod check;
mod definition;
mod draft;
mod engine;
mod id;
mod item;
mod ledger;
mod mirror;
mod operations;
mod options;
mod parse;
mod run;
mod sensor;
mod spec;
mod state;
mod target;
mod travel;
mod unit;
mod wiring;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) use check::link_writers;
pub use definition::{Definition, Driver, Logic};
use dinrail_host::Host;
pub use draft::Draft;
#[cfg(feature = "eva")]
pub(crate) use draft::{DORMANT, unbind};
use engine::Shared;
pub(crate) use id::is_level;
pub use id::{ItemId, ItemKind};
pub(crate) use mirror::Mirrors;
pub use mirror::{Caption, Courier, Mirror};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use spec::Spec;
pub use state::{Action, ActionRequest, ActionStatus, ItemState, ItemValue, Target, UnitState};
pub use uuid::Uuid;

use crate::notices::Notices;
use crate::{Error, Result, store};

/// The `[item]` and `[driver]` tables of a site file, in its order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Definitions {
    items: Vec<Arc<Spec>>,
    drivers: Vec<Driver>,
}

impl Definitions {
    pub(crate) fn all(&self) -> impl Iterator<Item = &Definition> {
        self.items.iter().map(|spec| &spec.definition)
    }
}

/// The units whose actions an operator has disabled. That outlasts a crash and a reboot.
#[derive(Default, Serialize, Deserialize)]
struct Locked {
    disabled: BTreeSet<ItemId>,
}

pub(crate) struct Items {
    shared: Arc<Shared>,
    locked: Mutex<Locked>,
    /// Where `locked` is kept, unless the site is simulated.
    file: Option<PathBuf>,
}

impl Items {
    pub(crate) fn start(
        host: Arc<Host>,
        notices: Notices,
        definitions: Definitions,
        file: Option<PathBuf>,
    ) -> Result<Self> {
        let locked =
            file.as_deref().map_or(Ok(Locked::default()), store::load).unwrap_or_else(|error| {
                tracing::error!("{error}; every unit starts with its actions disabled");
                Locked { disabled: definitions.all().map(|item| item.id.clone()).collect() }
            });
        let items = Self { shared: Shared::start(host, notices)?, locked: locked.into(), file };
        items.redefine_after(|| (), definitions).1.map(|()| items)
    }

    /// Items whose channels and scaling stay the same keep their state, actions and outputs.
    /// No item acts between `commit` and that.
    pub(crate) fn redefine_after<T>(
        &self,
        commit: impl FnOnce() -> T,
        definitions: Definitions,
    ) -> (T, Result<()>) {
        let locked = self.locked.lock();
        let is_locked = |id: &ItemId| locked.disabled.contains(id);
        self.shared
            .change(|engine| (commit(), self.shared.redefine(engine, definitions, &is_locked)))
    }

    fn enable(&self, units: &[(ItemId, bool)]) -> Result<()> {
        if units.is_empty() {
            return Ok(());
        }
        let mut locked = self.locked.lock();
        for (id, on) in units {
            self.shared.change(|engine| engine.with(id, |item, context| item.enable(*on, context)));
            if *on {
                locked.disabled.remove(id)
            } else {
                locked.disabled.insert(id.clone())
            };
        }
        let saved = self.file.as_ref().map_or(Ok(()), |file| store::save(file, &*locked));
        saved.map_err(|error| {
            Error::Failed(format!("that is done, but will not survive a restart: {error}"))
        })
    }
}

impl Drop for Items {
    fn drop(&mut self) {
        self.shared.close();
    }
}
