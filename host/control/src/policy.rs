//! What may be changed over the network.
//!
//! Unless the site file allows it, no change may make the host reach, open or trust anything new.
//! The rule lists what *may* change, so a table that is added later is closed until it is listed.

use dinrail_host::Site;
use dinrail_host::site::Provider;
use serde_json::{Map, Value as Json};

use crate::{Error, Result};

/// These name no path, address or key. A provider's grants and plugin are looked at one by one.
const OPEN_TABLES: [&str; 4] = ["provider", "link", "item", "driver"];

/// Whether `running` says `allow-grant-changes = true` under `[api]`.
pub fn allows_grant_changes(running: &Site) -> bool {
    tables(running)
        .is_ok_and(|tables| tables.get("api").is_some_and(|api| api["allow-grant-changes"] == true))
}

/// Refuses a change from `running` to `changed` that only an edit of the file may make.
pub fn check(running: &Site, changed: &Site) -> Result<()> {
    if allows_grant_changes(running) {
        return Ok(());
    }
    let (before, after) = (tables(running)?, tables(changed)?);
    let closed = |key: &&String| match (key.as_str(), before.get(*key), after.get(*key)) {
        ("modbus-port", Some(before), after) => {
            !only_lost_entries(before, after.unwrap_or_default())
        }
        (key, before, after) => !OPEN_TABLES.contains(&key) && before != after,
    };
    let table =
        before.keys().chain(after.keys()).find(closed).map(|key| format!("this changes {key}"));
    let grant = || {
        changed.providers.iter().find_map(|new| {
            widening(running.providers.iter().find(|old| old.name == new.name), new)
        })
    };
    let unguarded = || {
        let causes = |site: &Site| {
            site.unguarded().into_iter().map(|warning| warning.cause).collect::<Vec<_>>()
        };
        let known = causes(running);
        causes(changed).into_iter().find(|cause| !known.contains(cause))
    };
    match table.or_else(grant).or_else(unguarded) {
        Some(what) => Err(Error::Forbidden(format!(
            "{what}; edit the site file on the host and reload, or set allow-grant-changes = true under [api] there"
        ))),
        None => Ok(()),
    }
}

fn widening(old: Option<&Provider>, new: &Provider) -> Option<String> {
    let name = &new.name;
    if old.is_some_and(|old| old.sha256.is_some() && old.sha256 != new.sha256) {
        return Some(format!("this changes the pinned sha256 of {name}"));
    }
    new.grants.iter().find_map(|grant| {
        let same_plugin = old.filter(|old| old.plugin == new.plugin);
        let before = same_plugin
            .and_then(|old| old.grants.iter().find(|old| old.origin.name == grant.origin.name));
        match before {
            None => Some(format!(
                "this gives the plugin {} a grant that it does not have, {}",
                new.plugin, grant.origin
            )),
            Some(before) if before.scope == grant.scope => None,
            Some(before) if !before.scope.includes(&grant.scope) => {
                Some(format!("this widens {}", grant.origin))
            }
            // Narrower in reach, it could still be laxer about the safe state.
            Some(before) => changed_terms(
                &serde_json::to_value(&before.scope).ok()?,
                &serde_json::to_value(&grant.scope).ok()?,
            )
            .map(|key| format!("this changes {}.{key}", grant.origin)),
        }
    })
}

/// The first key of a grant that has changed by more than losing entries. Safe values may be lost
/// only together with outputs.
fn changed_terms(before: &Json, after: &Json) -> Option<String> {
    const REACH: [&str; 9] =
        ["inputs", "outputs", "read", "write", "addresses", "allow", "receive", "send", "peers"];
    let keys = before.as_object()?.keys().chain(after.as_object()?.keys());
    let fewer_outputs = ["outputs", "write", "addresses", "allow", "send"]
        .iter()
        .any(|key| before[key] != after[key]);
    let changed = |key: &&String| {
        !REACH.contains(&key.as_str())
            && before[key] != after[key]
            && !(fewer_outputs && only_lost_entries(&before[key], &after[key]))
    };
    keys.into_iter().find(changed).cloned()
}

fn only_lost_entries(before: &Json, after: &Json) -> bool {
    match (before, after) {
        (Json::Object(before), Json::Object(after)) => {
            after.iter().all(|(key, value)| before.get(key) == Some(value))
        }
        (Json::Array(before), Json::Array(after)) => {
            after.iter().all(|value| before.contains(value))
        }
        (_, after) => after.is_null(),
    }
}

fn tables(site: &Site) -> Result<Map<String, Json>> {
    match site.reader()?.root().field.json()? {
        Json::Object(tables) => Ok(tables),
        _ => Ok(Map::new()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SITE: &str = r#"
        plugin-dirs = ["plugins"]
        api = { listen = "127.0.0.1:1" }
        modbus-port.line = { modbus = "tcp:127.0.0.1:3" }
        [provider.a]
        plugin = "sysfs"
        period = "1s"
        grant.files = { sysfs = "/x", read = ["in"], write = ["o1", "o2"], safe = { o1 = "0", o2 = "0" } }
    "#;

    fn change(site: &str, from: &str, to: &str) -> Result<()> {
        assert!(site.contains(from));
        let parse = |text: &str| Site::parse(text, "site.toml").unwrap();
        check(&parse(site), &parse(&site.replace(from, to)))
    }

    #[test]
    fn what_reaches_nothing_new_is_allowed() {
        for (from, to) in [
            ("1s", "2s"),
            ("modbus-port.line", "# gone"),
            (r#"read = ["in"], "#, ""),
            (r#", "o2"], safe = { o1 = "0", o2 = "0" }"#, r#"], safe = { o1 = "0" }"#),
            ("[provider.a]", "[provider.v]\nplugin = \"virtual\"\n[provider.a]"),
        ] {
            assert_eq!(change(SITE, from, to), Ok(()), "{to}");
        }
    }

    #[test]
    fn the_rest_needs_the_site_files_consent() {
        let consenting = SITE.replace("api = {", "api = { allow-grant-changes = true,");
        for (from, to) in [
            (r#"["in"]"#, r#"["*"]"#),
            ("/x", "/etc"),
            ("127.0.0.1:3", "127.0.0.1:4"),
            ("modbus-port.line", "modbus-port.other"),
            (r#"o2 = "0""#, r#"o2 = "1""#),
            (r#"o2 = "0""#, r#"o2 = "hold""#),
            (r#", o2 = "0""#, ""),
            (r#", "o2"], safe = { o1 = "0", o2 = "0" }"#, "]"),
            (r#""sysfs""#, r#""other""#),
            ("provider.a", "provider.b"),
            (r#"["plugins"]"#, r#"["/tmp"]"#),
            ("127.0.0.1:1", "0.0.0.0:1"),
            ("[provider.a]", "[modbus-server]\nlisten = \"127.0.0.1:2\"\n[provider.a]"),
        ] {
            assert!(matches!(change(SITE, from, to), Err(Error::Forbidden(_))), "{to}");
            assert_eq!(change(&consenting, from, to), Ok(()), "{to}");
        }
        assert!(change(SITE, "api = {", "api = { allow-grant-changes = true,").is_err());
    }
}
