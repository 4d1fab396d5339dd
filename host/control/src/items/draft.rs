//! Adding, copying, changing and removing named items: any number of them, as one change.

use std::collections::{BTreeMap, BTreeSet};

use dinrail_host::Site;
use dinrail_host::channel::Kind;
use serde_json::{Map, Value as Json};

use super::{Definitions, ItemId, ItemKind, Logic};
use crate::{Caller, Control, Error, Result, Role, changes, put};

/// Keys of a logic that an item may have before it has channels, and keeps when it loses them.
pub(crate) const DORMANT: [&str; 2] = ["update-interval", "update-if-action"];

type Table = Map<String, Json>;

/// The site's items as a change will leave them. Each step checks the caller's right to its item.
pub struct Draft<'a> {
    pub(crate) control: &'a Control,
    caller: &'a Caller,
    /// The tables of the site file, by their ids.
    items: Table,
    /// In the order in which they will be written.
    touched: Vec<ItemId>,
    enabled: BTreeMap<ItemId, bool>,
}

impl Draft<'_> {
    /// The named items of one group, without the groups below it.
    pub fn group(&self, group: &str) -> Vec<ItemId> {
        let ids = self.items.keys().filter_map(|id| id.parse().ok());
        ids.filter(|id: &ItemId| id.group() == group && self.caller.may_read(id)).collect()
    }

    /// Adds an item with this table.
    pub fn add(&mut self, id: &ItemId, table: Table, enabled: bool) -> Result<()> {
        self.caller.needs_write(id)?;
        // A sensor and a unit cannot have one name.
        let twins = ["sensor", "unit"].map(|kind| format!("{kind}:{}", id.path()));
        let is_channel = self.control.host.channel(&id.path().replacen('/', ".", 1)).is_ok();
        if is_channel || twins.iter().any(|twin| self.items.contains_key(twin)) {
            return Err(Error::Exists(format!("there is an item {} already", id.path())));
        }
        self.items.insert(id.to_string(), table.into());
        self.touched.push(id.clone());
        self.enable(id, enabled);
        Ok(())
    }

    /// Adds a copy of an item. An output has one writer, so the copy of a unit that has outputs has
    /// no channels, and takes no actions until it is enabled.
    pub fn copy(&mut self, from: &ItemId, to: &ItemId) -> Result<()> {
        if from.kind() != to.kind() {
            return Err(Error::Invalid(format!("a copy of {from} is a {} too", from.kind())));
        }
        let mut table = self.table(from)?.clone();
        let has_outputs = from.kind() == ItemKind::Unit
            && self.control.item_definition(self.caller, from)?.logic.is_some();
        if has_outputs {
            unbind(&mut table);
        }
        let unit = self.control.item(self.caller, from)?.unit;
        self.add(to, table, !has_outputs && unit.is_some_and(|unit| unit.actions_enabled))
    }

    /// Removes an item.
    pub fn remove(&mut self, id: &ItemId) -> Result<()> {
        self.table(id)?;
        self.items.shift_remove(&id.to_string());
        // A later unit of this name is another unit.
        self.enable(id, true);
        Ok(())
    }

    /// An item's own table, to change.
    pub fn table(&mut self, id: &ItemId) -> Result<&mut Table> {
        self.caller.needs_write(id)?;
        self.touched.push(id.clone());
        let (control, caller) = (self.control, self.caller);
        self.items.get_mut(&id.to_string()).and_then(Json::as_object_mut).ok_or_else(|| {
            control.item(caller, id).err().unwrap_or_else(|| {
                Error::Conflict(format!("{id} has no [item] table; create an item of your own"))
            })
        })
    }

    /// Lets a unit take actions, or not, as [`Control::enable_actions`] does.
    pub(crate) fn enable(&mut self, id: &ItemId, enabled: bool) {
        if id.kind() == ItemKind::Unit {
            self.enabled.insert(id.clone(), enabled);
        }
    }

    fn text(&self, site: &Site) -> Result<String> {
        let (mut document, mut done) = (changes::document(site)?, BTreeSet::new());
        for id in self.touched.iter().filter(|id| done.insert(*id)).map(ItemId::to_string) {
            put(&mut document, &["item", &id], self.items.get(&id).unwrap_or(&Json::Null))?;
            // An item with no keys of its own exists only by its header.
            let items = document.get_mut("item").and_then(|items| items.as_table_mut());
            if let Some(table) = items.and_then(|items| items.get_mut(&id)?.as_table_mut()) {
                table.set_implicit(false);
                table.set_dotted(table.is_dotted() && !table.is_empty());
            }
        }
        Ok(document.to_string())
    }

    /// An item in one's own group must not be a way to another group's channels.
    fn check_reach(&self, changed: &Site) -> Result<()> {
        let touched: BTreeSet<_> = self.touched.iter().collect();
        for spec in Definitions::parse(changed)?.items {
            let id = &spec.definition.id;
            if !touched.contains(id) {
                continue;
            }
            let engine = self.control.items.shared.engine.lock();
            let before = engine.items.get(id).map(|item| item.spec.circuit.clone());
            drop(engine);
            let (before, after) = (before.unwrap_or_default(), &spec.circuit);
            for (was, is, writes) in
                [(&before.outputs, &after.outputs, true), (&before.inputs, &after.inputs, false)]
            {
                let is_new = |channel: &&String| was.iter().all(|old| old.channel != **channel);
                let mut channels = is.iter().map(|terminal| &terminal.channel).filter(is_new);
                channels.try_for_each(|channel| self.needs_channel(id, channel, writes))?;
            }
        }
        Ok(())
    }

    /// `channel` may be a provider's name, which stands for its only one.
    fn needs_channel(&self, id: &ItemId, channel: &str, writes: bool) -> Result<()> {
        let kind = self.control.host.channel_status(channel).map(|status| status.description.kind);
        let allowed = match (channel.contains('.'), writes) {
            (true, true) => {
                self.caller.may_write(&ItemId::of_channel(channel, Kind::DigitalOutput))
            }
            (true, false) => {
                let kind = kind.unwrap_or(Kind::DigitalInput);
                self.caller.may_read(&ItemId::of_channel(channel, kind))
            }
            (false, true) => self.caller.needs_provider(Role::Operator, channel).is_ok(),
            (false, false) => self.caller.may_see_provider(channel),
        };
        allowed.then_some(()).ok_or_else(|| {
            let (key, verb) = (self.caller.name(), if writes { "write" } else { "read" });
            Error::Forbidden(format!("{id} would {verb} {channel}, which the key {key} may not"))
        })
    }
}

/// Takes an item's channels and its logic from it.
pub(crate) fn unbind(table: &mut Table) {
    let of_logics: Vec<_> = Logic::ALL.iter().flat_map(|(_, logic)| logic.keys()).collect();
    table.retain(|key, _| {
        let key = key.as_str();
        DORMANT.contains(&key)
            || !(of_logics.contains(&key) || ["logic", "driver", "provider"].contains(&key))
    });
}

impl Control {
    /// Changes items: all that `edit` does is applied and saved, or none of it.
    pub fn edit_items(
        &self,
        caller: &Caller,
        what: &str,
        edit: impl FnOnce(&mut Draft) -> Result<()>,
    ) -> Result<()> {
        self.audited(caller, what, || {
            caller.needs_role(Role::Admin)?;
            self.apply_draft(caller, edit)
        })
    }

    /// The same with no role checked, and nothing recorded.
    pub(crate) fn apply_draft(
        &self,
        caller: &Caller,
        edit: impl FnOnce(&mut Draft) -> Result<()>,
    ) -> Result<()> {
        let _changing = self.changing.lock();
        let site = self.host.site();
        let items = site.reader()?.root().optional("item", |items| items.json())?;
        let items = items.and_then(|items| items.as_object().cloned()).unwrap_or_default();
        let (touched, enabled) = Default::default();
        let mut draft = Draft { control: self, caller, items, touched, enabled };
        edit(&mut draft)?;
        let text = draft.text(&site)?;
        if text != site.text {
            draft.check_reach(&Site::parse(&text, &site.path)?)?;
            // A unit that is to be disabled never exists enabled, not even after a crash.
            let absent = |enabled| {
                let disabled =
                    draft.enabled.iter().filter(|(id, on)| !**on && !self.is_named_item(id));
                disabled.map(|(id, _)| (id.clone(), enabled)).collect::<Vec<_>>()
            };
            let applied = self.items.enable(&absent(false)).and_then(|()| self.apply(Some(&text)));
            applied.inspect_err(|_| drop(self.items.enable(&absent(true))))?;
        }
        self.items.enable(&Vec::from_iter(draft.enabled))
    }
}
