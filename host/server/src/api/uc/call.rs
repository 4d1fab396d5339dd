//! One call's key and parameters. A refusal names a parameter, and never repeats its value.

use std::sync::Arc;
use std::time::Duration;

use dinrail_control::eva::{self, Table, loose};
use dinrail_control::items::{ItemId, ItemKind};
use dinrail_control::limits::{NAMES, PATH_BYTES, at_most};
use dinrail_control::{Caller, Control, Error};
use serde_json::Value as Json;

use super::outcome::{Outcome, Refusal};
use crate::api::Api;
use crate::api::listener::Peer;

/// It holds a secret, so it has no `Debug`.
pub(super) struct Call {
    pub(super) api: Arc<Api>,
    pub(super) peer: Peer,
    pub(super) caller: Caller,
    /// The key or the token.
    pub(super) secret: String,
    pub(super) params: Table,
}

impl Call {
    pub(super) fn control(&self) -> &Control {
        &self.api.control
    }

    /// A parameter as it came, unless it is null or empty.
    pub(super) fn get(&self, name: &str) -> Option<&Json> {
        self.params.get(name).filter(|value| !loose::is_nothing(value))
    }

    /// A parameter that `read` takes to be `what`.
    pub(super) fn read<T>(
        &self,
        name: &str,
        what: &str,
        read: impl FnOnce(&Json) -> Option<T>,
    ) -> Outcome<Option<T>> {
        let wrong = || Refusal::invalid(format!("{name} takes {what}"));
        self.get(name).map(|value| read(value).ok_or_else(wrong)).transpose()
    }

    /// A name, a pattern or the like.
    pub(super) fn text(&self, name: &str) -> Outcome<Option<String>> {
        let text = self.read(name, "text", loose::text)?;
        at_most(PATH_BYTES, text.as_ref().map_or(0, String::len), &format!("bytes in {name}"))?;
        Ok(text)
    }

    /// Text that must be there.
    pub(super) fn need(&self, name: &str) -> Outcome<String> {
        self.text(name)?.ok_or_else(|| missing(name))
    }

    pub(super) fn flag(&self, name: &str) -> Outcome<bool> {
        Ok(self.read(name, "true or false", loose::flag)?.unwrap_or(false))
    }

    pub(super) fn whole<T: TryFrom<i64>>(&self, name: &str) -> Outcome<Option<T>> {
        self.read(name, "a whole number within its range", loose::whole)
    }

    pub(super) fn seconds(&self, name: &str) -> Outcome<Option<Duration>> {
        self.read(name, "a number of seconds", loose::seconds)
    }

    /// The same, as the site file writes it.
    pub(super) fn duration(&self, name: &str) -> Outcome<Option<Json>> {
        self.read(name, "a number of seconds", loose::duration)
    }

    pub(super) fn texts(&self, name: &str) -> Outcome<Vec<String>> {
        let texts = |value: &Json| loose::list(value).iter().map(loose::text).collect();
        Ok(self.read(name, "a list, or text with commas", texts)?.unwrap_or_default())
    }

    /// The same, where each is looked up in the site.
    pub(super) fn names(&self, name: &str) -> Outcome<Vec<String>> {
        let names = self.texts(name)?;
        at_most(NAMES, names.len(), &format!("names in {name}"))?;
        Ok(names)
    }

    pub(super) fn table(&self, name: &str) -> Outcome<Table> {
        Ok(self.read(name, "a table, or text such as a=1,b=2", loose::table)?.unwrap_or_default())
    }

    /// The property `p` with the value `v`, or with no `p` the table `v`.
    pub(super) fn properties(&self) -> Outcome<Table> {
        match (self.text("p")?, self.get("v")) {
            (Some(name), value) => Ok(Table::from_iter([(name, value.cloned().into())])),
            (None, Some(_)) => self.table("v"),
            (None, None) => Err(missing("p")),
        }
    }

    /// The item `i`.
    pub(super) fn item(&self) -> Outcome<ItemId> {
        self.item_named(&self.need("i")?)
    }

    /// The unit `i`.
    pub(super) fn unit(&self) -> Outcome<ItemId> {
        existing(ItemKind::Unit, &self.need("i")?)
    }

    /// A name without its kind is a unit's if the caller sees one of that name.
    pub(super) fn item_named(&self, name: &str) -> Outcome<ItemId> {
        let (unit, sensor) = (existing(ItemKind::Unit, name), existing(ItemKind::Sensor, name));
        match (unit, sensor) {
            (Ok(_), Ok(sensor)) if self.control().is_named_item(&sensor) => Ok(sensor),
            (Ok(unit), Ok(sensor)) => {
                Ok(if self.control().item(&self.caller, &unit).is_ok() { unit } else { sensor })
            }
            (unit, sensor) => unit.or(sensor),
        }
    }

    /// A table of the running site file, which is empty if it is not there.
    pub(super) fn site_table(&self, kind: &str, name: &str) -> Result<Table, Error> {
        let reader = self.control().host().site().reader()?;
        let tables = reader.root().optional(kind, |field| field.section())?;
        let table = tables.and_then(|tables| tables.get(name)).map(|it| it.json()).transpose()?;
        Ok(super::outcome::fields(table.unwrap_or_default()))
    }

    /// What EVA calls the system's name.
    pub(super) fn host_name(&self) -> Result<String, Error> {
        Ok(crate::identity::host_name(&self.control().host().site().reader()?.root())?)
    }
}

pub(super) fn missing(name: &str) -> Refusal {
    Refusal::invalid(format!("the parameter {name} is missing"))
}

/// No item has a name that is wrong.
fn existing(kind: ItemKind, name: &str) -> Outcome<ItemId> {
    eva::item_id(kind, name, None).map_err(|wrong| Error::NotFound(wrong.to_string()).into())
}
