//! The running notifiers, for the front ends that show and test them.

use std::collections::BTreeMap;
use std::sync::Arc;

use dinrail_control::{Caller, Control, Error, Result, Role};
use dinrail_host::printable;
use dinrail_host::site::suggest;
use parking_lot::Mutex;

use super::{Context, NotifierStatus, Target};

/// Clones share the entries.
#[derive(Clone, Default)]
pub(crate) struct Registry(Arc<Mutex<BTreeMap<String, Entry>>>);

#[derive(Clone)]
struct Entry {
    kind: &'static str,
    target: Arc<dyn Target>,
    context: Context,
}

/// Dropping it takes the notifier off the list, and stops it.
pub(super) struct Listed(Context);

impl Registry {
    pub(super) fn enter(
        &self,
        kind: &'static str,
        target: Arc<dyn Target>,
        context: Context,
    ) -> Listed {
        self.0
            .lock()
            .insert(context.name.clone(), Entry { kind, target, context: context.clone() });
        Listed(context)
    }

    /// With no rights checked.
    pub(crate) fn statuses(&self) -> Vec<NotifierStatus> {
        let status =
            |entry: &Entry| entry.context.health.status(entry.kind, entry.target.describe());
        self.0.lock().values().map(status).collect()
    }

    pub(crate) fn list(&self, control: &Control, caller: &Caller) -> Result<Vec<NotifierStatus>> {
        control.permitted(caller, "list the notifiers", caller.needs(Role::Viewer))?;
        Ok(self.statuses())
    }

    pub(crate) fn test(&self, control: &Control, caller: &Caller, name: &str) -> Result<()> {
        control.audited(caller, format!("test notifier {name}"), || {
            caller.needs(Role::Operator)?;
            let Entry { target, context, .. } = self.find(name)?;
            target.test(&context).map_err(|why| Error::Unavailable(printable(&why)))
        })
    }

    /// Of a running notifier that must be of this `kind`.
    #[cfg(feature = "prometheus")]
    pub(super) fn context_of(&self, kind: &str, name: &str) -> Result<Context> {
        let entry = self.0.lock().get(name).filter(|entry| entry.kind == kind).cloned();
        entry
            .map(|entry| entry.context)
            .ok_or_else(|| Error::NotFound(format!("no {kind} notifier named {name:?} is running")))
    }

    fn find(&self, name: &str) -> Result<Entry> {
        let entries = self.0.lock();
        entries.get(name).cloned().ok_or_else(|| {
            let fix = suggest(name, entries.keys().map(String::as_str));
            Error::NotFound(format!("no notifier named {name:?} is running; {fix}"))
        })
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        self.0.stop.raise();
        self.0.services.notifiers.0.lock().remove(&self.0.name);
    }
}
