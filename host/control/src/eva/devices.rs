//! A device is the items that a template names. It is applied as one change, with the caller's rights.

use std::sync::Arc;

use dinrail_host::printable;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::{Table, Template, Templates, item_id, loose};
use crate::items::{ItemId, ItemKind};
use crate::{Caller, Control, Error, Result};

const MOST_ITEMS: usize = 1000;

/// What to do with a template's items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Deployment {
    /// Add them. None may exist.
    Deploy,
    /// Set their properties. All must exist.
    Update,
    /// Remove those that exist.
    Undeploy,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Device {
    units: Option<Vec<Entry>>,
    sensors: Option<Vec<Entry>>,
    mu: Option<Vec<Json>>,
    cvars: Option<Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    id: Json,
    #[serde(default)]
    group: Json,
    props: Option<Table>,
}

impl Device {
    fn items(self) -> Result<Vec<(ItemId, Table)>> {
        let unsupported = |why: &str| Err(Error::Unsupported(why.into()));
        if self.mu.is_some_and(|list| !list.is_empty()) {
            return unsupported("mu is not implemented: give each item its own driver and port");
        }
        if self.cvars.is_some_and(|table| !table.is_empty()) {
            return unsupported("cvars is not implemented: there are no scripts to read them");
        }
        let lists = [(ItemKind::Unit, self.units), (ItemKind::Sensor, self.sensors)];
        let mut items = Vec::new();
        for (kind, entries) in lists {
            for Entry { id, group, props } in entries.into_iter().flatten() {
                let name = loose::text(&id).unwrap_or_default();
                let id = item_id(kind, &name, loose::text(&group).as_deref())?;
                items.push((id, props.unwrap_or_default()));
            }
        }
        match items.len() {
            1..=MOST_ITEMS => Ok(items),
            count => {
                Err(Error::Failed(format!("a device has 1 to {MOST_ITEMS} items, not {count}")))
            }
        }
    }
}

impl Control {
    /// For whoever has read the site's `template-dir`, which this layer cannot.
    pub fn offer_templates(&self, templates: Arc<Templates>) {
        *self.templates.lock() = templates;
    }

    /// The site's device templates.
    pub fn templates(&self, caller: &Caller) -> Result<Vec<Template>> {
        self.permitted(caller, "list the device templates", caller.needs_devices())?;
        Ok(self.templates.lock().list())
    }

    /// Renders a template and does that to its items, all of them or none. It gives those that it touched.
    pub fn deploy(
        &self,
        caller: &Caller,
        deployment: Deployment,
        template: &str,
        variables: &Table,
    ) -> Result<Vec<ItemId>> {
        let verb = format!("{deployment:?}").to_lowercase();
        let what = format!("{verb} the device {template} {}", Json::from(variables.clone()));
        self.audited(caller, what, || {
            caller.needs_devices()?;
            let templates = self.templates.lock().clone();
            let rendered =
                templates.render(template, variables, deployment == Deployment::Undeploy)?;
            let device = Device::deserialize(rendered).map_err(|error| {
                Error::Failed(printable(&format!(
                    "the template {template} is not a device: {error}"
                )))
            })?;
            let (items, mut touched) = (device.items()?, Vec::new());
            self.apply_draft(caller, |draft| {
                for (id, props) in items {
                    caller.needs_write(&id)?;
                    match deployment {
                        Deployment::Deploy => {
                            draft.create(&id).and_then(|()| draft.set_props(&id, props))
                        }
                        Deployment::Update => draft.set_props(&id, props),
                        Deployment::Undeploy if self.is_named_item(&id) => draft.remove(&id),
                        Deployment::Undeploy => continue,
                    }?;
                    touched.push(id);
                }
                Ok(())
            })?;
            Ok(touched)
        })
    }
}
