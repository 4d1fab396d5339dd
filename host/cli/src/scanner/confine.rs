//! Defence in depth: what is left to a plugin that breaks out of WebAssembly.
//!
//! The guardian opens devices and reads plugins, so the scan process gives up the file system
//! whole. It does so before it starts a thread or runs a plugin, and no reload has to undo it.

use std::path::PathBuf;

use landlock::{
    ABI, Access, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus, Scope,
    path_beneath_rules,
};
use serde::Serialize;

use super::syscalls;
use crate::output::STDOUT;

/// What the C library reads to look up a host name.
const NAME_LOOKUP: [&str; 9] = [
    "/etc/gai.conf",
    "/etc/host.conf",
    "/etc/hosts",
    "/etc/ld.so.cache",
    "/etc/nsswitch.conf",
    "/etc/resolv.conf",
    "/lib",
    "/run/systemd/resolve",
    "/usr/lib",
];

/// For each mechanism: `enforced`, or why it is not.
#[derive(Serialize)]
#[serde(tag = "event", rename = "confinement")]
pub struct Confinement {
    landlock: String,
    seccomp: String,
}

pub fn apply(writable: &[PathBuf]) -> Confinement {
    let landlock = match restrict_files(writable) {
        Ok(RulesetStatus::NotEnforced) => "not in this kernel".into(),
        // Older kernels lack the rules for truncation, ioctls and signals. Opening is always covered.
        Ok(RulesetStatus::FullyEnforced | RulesetStatus::PartiallyEnforced) => "enforced".into(),
        Err(error) => format!("failed: {error}"),
    };
    let seccomp = syscalls::restrict()
        .map_or_else(|error| format!("failed: {error}"), |()| "enforced".into());
    Confinement { landlock, seccomp }
}

fn restrict_files(writable: &[PathBuf]) -> Result<RulesetStatus, landlock::RulesetError> {
    let abi = ABI::V6;
    let ordinary_files = AccessFs::ReadFile
        | AccessFs::ReadDir
        | AccessFs::WriteFile
        | AccessFs::Truncate
        | AccessFs::MakeReg
        | AccessFs::MakeDir
        | AccessFs::RemoveFile;
    let status = Ruleset::default()
        .handle_access(AccessFs::from_all(abi))?
        .scope(Scope::from_all(abi))?
        .create()?
        .add_rules(path_beneath_rules(NAME_LOOKUP, AccessFs::ReadFile))?
        .add_rules(path_beneath_rules(writable, ordinary_files))?
        .restrict_self()?;
    Ok(status.ruleset)
}

impl Confinement {
    pub fn report(&self, json: bool) {
        tracing::info!(
            "the scan process is confined: Landlock {}, seccomp {}",
            self.landlock,
            self.seccomp
        );
        if json {
            STDOUT.send_json(self);
        }
    }
}
