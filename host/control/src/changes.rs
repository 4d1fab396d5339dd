//! Changes to the site and its plugins: validated, applied live, and saved with comments kept.

use std::time::Duration;

use dinrail_host::plugin::Catalog;
use dinrail_host::{Plan, Reloaded, Site};
use serde_json::Value as Json;
use toml_edit::DocumentMut;

use crate::limits::{PROVIDERS, SITE_BYTES};
use crate::{Caller, Control, Error, Notice, Result, Role, Settings};

pub(crate) fn document(site: &Site) -> Result<DocumentMut> {
    site.text.parse().map_err(|error| Error::Failed(format!("{error}")))
}

/// A site that its file has made larger than `limit` can still be changed, as long as it does not grow.
fn check_growth(before: usize, after: usize, limit: usize, what: &str) -> Result<()> {
    if after <= limit.max(before) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "a change can bring the site to at most {limit} {what}; for more, edit the site file on the host"
    )))
}

/// With room for a byte-order mark, and for line ends of two characters.
fn saved_size(text: &str) -> usize {
    1 + text.len() + text.matches('\n').count()
}

impl Control {
    /// Applies the site file and the plugins as they now are on the disk.
    pub fn reload(&self, caller: &Caller) -> Result<Reloaded> {
        self.audited(caller, "reload", || {
            caller.needs(Role::Admin)?;
            let _changing = self.changing.lock();
            self.apply(None)
        })
    }

    /// Edits the site as one change: all of it is applied and saved, or none.
    ///
    /// `edit` runs while no other change can, so it may look at the site and decide. It must check
    /// what the caller may do if that is limited to groups, which only the role is checked for here.
    pub fn change(
        &self,
        caller: &Caller,
        what: &str,
        edit: impl FnOnce(&mut DocumentMut) -> Result<()>,
    ) -> Result<Reloaded> {
        self.audited(caller, what, || {
            caller.needs_role(Role::Admin)?;
            let _changing = self.changing.lock();
            let site = self.host.site();
            let mut document = document(&site)?;
            edit(&mut document)?;
            let providers = document.get("provider").and_then(|it| it.as_table_like());
            let providers = providers.map_or(0, |table| table.len());
            check_growth(site.providers.len(), providers, PROVIDERS, "providers")?;
            let text = document.to_string();
            if text == site.text { Ok(Reloaded::default()) } else { self.apply(Some(&text)) }
        })
    }

    /// Sets the value or table at `path`, such as `["provider", "skid", "config"]`, or with `null` removes it.
    pub fn set(&self, caller: &Caller, path: &[&str], value: &Json) -> Result<Reloaded> {
        let what = if value.is_null() {
            format!("remove {}", path.join("."))
        } else {
            format!("set {} = {value}", path.join("."))
        };
        self.change(caller, &what, |document| {
            match path {
                ["provider", name, ..] => caller.needs_provider(Role::Admin, name),
                _ => caller.needs(Role::Admin),
            }?;
            crate::put(document, path, value)
        })
    }

    /// Writes the running site to its file again, unless that has been edited by hand. Each change
    /// is saved as it is made, so this only confirms it.
    pub fn save(&self, caller: &Caller) -> Result<()> {
        self.audited(caller, "save the site", || {
            caller.needs(Role::Admin)?;
            let _changing = self.changing.lock();
            self.apply(Some(&self.host.site().text)).map(drop)
        })
    }

    pub(crate) fn apply(&self, text: Option<&str>) -> Result<Reloaded> {
        if let Some(text) = text {
            let before = saved_size(&self.host.site().text);
            check_growth(before, saved_size(text), SITE_BYTES, "bytes")?;
        }
        let this = self
            .this
            .upgrade()
            .ok_or_else(|| Error::Unavailable("the host is shutting down".into()))?;
        self.steward.apply(&this, text)
    }

    /// For a [`Steward`](crate::Steward): puts a new site, which it has checked, in place of the running one.
    /// Unlike a reload from the disk, an edit ends no quarantine of a provider that it leaves alone.
    pub fn adopt(&self, plan: Plan, settings: Settings, is_edit: bool) -> Result<Reloaded> {
        self.adopt_with(plan, settings, is_edit, || (), Vec::new)
    }

    /// The same for a steward with changes of its own. `prepared` runs once nothing can fail any
    /// more. `committed` runs as soon as the new site applies, before any device is waited for, and
    /// gives what went wrong.
    pub fn adopt_with(
        &self,
        plan: Plan,
        settings: Settings,
        is_edit: bool,
        prepared: impl FnOnce(),
        committed: impl FnOnce() -> Vec<String>,
    ) -> Result<Reloaded> {
        let reload = self.host.prepare_reload(plan, !is_edit)?;
        prepared();
        let (reload, redefined) = self.items.redefine_after(|| reload.commit(), settings.items);
        self.notices.publish([Notice::Reload {}]);
        let failures = committed();
        let mut reloaded = reload.finish();
        reloaded
            .failures
            .extend(redefined.err().map(|it| it.to_string()).into_iter().chain(failures));
        Ok(reloaded)
    }

    /// Every plugin that the site could use. The first call may have to compile some.
    pub fn plugins(&self) -> Result<Catalog> {
        self.steward.catalog()
    }

    /// What `dinrail discover` finds on this machine. With `nexus`, it also asks the network for so long.
    pub fn discover(&self, caller: &Caller, nexus: Option<Duration>) -> Result<Vec<Json>> {
        self.permitted(caller, "discover devices", caller.needs(Role::Admin))?;
        self.steward.discover(nexus)
    }

    /// Installs a plugin under the site's `[trust]`, and gives its id, which must be `id` if that
    /// is given. It runs after the next reload.
    pub fn install_plugin(
        &self,
        caller: &Caller,
        component: &[u8],
        signature: Option<&str>,
        id: Option<&str>,
    ) -> Result<String> {
        use sha2::Digest;
        let what = format!(
            "install the plugin with SHA-256 {}",
            hex::encode(sha2::Sha256::digest(component))
        );
        self.audited(caller, what, || {
            caller.needs(Role::Admin)?;
            self.steward.install(component, signature, id)
        })
    }

    /// Removes an installed plugin that no provider uses.
    pub fn remove_plugin(&self, caller: &Caller, id: &str) -> Result<()> {
        self.audited(caller, format!("remove the plugin {id}"), || {
            caller.needs(Role::Admin)?;
            let _changing = self.changing.lock();
            match self.host.site().providers.iter().find(|provider| provider.plugin == id) {
                Some(user) => Err(Error::Conflict(format!(
                    "the provider {} uses {id}; remove that first",
                    user.name
                ))),
                None => self.steward.remove(id),
            }
        })
    }
}
