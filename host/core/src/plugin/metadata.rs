//! What a plugin says about itself, once its text has been made printable.

use serde::Serialize;

use super::Unusable;
use crate::grant::Scope;
use crate::text::{excerpt, is_name};

/// This machine, as a plugin's `platforms` names it.
const PLATFORM: &str = if cfg!(target_arch = "aarch64") {
    "linux-arm64"
} else if cfg!(target_arch = "arm") {
    "linux-armhf"
} else if cfg!(target_arch = "x86_64") {
    "linux-x64"
} else {
    "linux"
};

/// A plugin's description.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Metadata {
    /// What a site file's `plugin` key names.
    pub id: String,
    /// Its name for people.
    pub name: String,
    /// What it does, in a line.
    pub summary: String,
    /// A semantic version.
    pub version: String,
    /// Who made it.
    pub author: String,
    /// Where to learn more.
    pub website: Option<String>,
    /// Where it is meant to run; `*` for anywhere.
    pub platforms: Vec<String>,
}

impl Metadata {
    pub(super) fn check(&self) -> Result<(), Unusable> {
        let Self { id, version, platforms, .. } = self;
        let reason = if !is_id(id) {
            format!("its id {} is not lower case with hyphens, such as my-custom-io", excerpt(id))
        } else if semver::Version::parse(version).is_err() {
            format!("its version {} is not a semantic version, such as 1.0.0", excerpt(version))
        } else if !platforms.iter().any(|platform| platform == "*" || platform == PLATFORM) {
            format!("its platforms are [{}], and this machine is {PLATFORM}", platforms.join(", "))
        } else {
            return Ok(());
        };
        Err(Unusable::because(reason))
    }
}

/// Whether a plugin may have this id: lower case with hyphens, such as `my-custom-io`.
pub fn is_id(id: &str) -> bool {
    is_name(id)
        && !id.starts_with('-')
        && !id.contains(|c: char| c == '_' || c.is_ascii_uppercase())
}

/// Something that a plugin finds wrong with its configuration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ConfigError {
    /// A JSON Pointer to the value; empty for the whole configuration.
    pub path: String,
    /// What is wrong with it.
    pub message: String,
}

/// A grant that a plugin asks the operator for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Request {
    /// The name by which it opens the grant.
    pub name: String,
    /// Why it needs it.
    pub reason: String,
    /// The grant's table. What only the operator can know is `null` or left out.
    pub grant: serde_json::Map<String, serde_json::Value>,
}

impl Request {
    /// The part of `granted` that this request uses: the same device, with the requested outputs.
    pub(crate) fn within(&self, granted: &Scope) -> Option<Scope> {
        let serde_json::Value::Object(mut table) = serde_json::to_value(granted).ok()? else {
            return None;
        };
        let outputs = ["outputs", "write", "addresses"];
        table.retain(|key, _| key != "safe" && !outputs.contains(&key.as_str()));
        table.extend(
            self.grant.clone().into_iter().filter(|(key, _)| outputs.contains(&key.as_str())),
        );
        Scope::of_table(&table).ok()
    }
}
