//! Who is asking, and what they may do.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::items::ItemId;
use crate::{Error, Key, Result};

/// Each role can do all that the ones before it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Reads.
    Viewer,
    /// Writes, forces, runs actions, starts, stops and restarts.
    Operator,
    /// Changes the site and its plugins, and runs providers' commands.
    Admin,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl FromStr for Role {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let role = [Self::Viewer, Self::Operator, Self::Admin]
            .into_iter()
            .find(|role| role.to_string() == text);
        role.ok_or_else(|| {
            Error::Invalid(format!("{text:?} is not a role; use viewer, operator or admin"))
        })
    }
}

/// The holder of a key, the host's own user, or a front end that the site file gives its rights.
#[derive(Clone, Debug, PartialEq)]
pub struct Caller {
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) key: Option<Key>,
    pub(crate) address: Option<IpAddr>,
    /// The hash of the token that stood for its key.
    pub(crate) token: Option<String>,
}

impl Caller {
    /// The user that the host runs as, over its Unix socket.
    pub fn local() -> Self {
        Self { name: "(local)".into(), role: Role::Admin, key: None, address: None, token: None }
    }

    /// A front end with no keys, such as the Modbus server. It must itself keep to what the site
    /// file maps or opts in.
    pub fn front_end(name: &str, address: Option<IpAddr>) -> Self {
        Self { name: format!("({name})"), role: Role::Operator, key: None, address, token: None }
    }

    /// The key's name, or another in parentheses.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its role.
    pub fn role(&self) -> Role {
        self.role
    }

    /// Its key, if it came with one.
    pub fn key(&self) -> Option<&Key> {
        self.key.as_ref()
    }

    /// Whether it came with a login token, and not with the key itself.
    pub fn has_token(&self) -> bool {
        self.token.is_some()
    }

    /// Whether it may see `item`.
    pub fn may_read(&self, item: &ItemId) -> bool {
        self.limits().is_none_or(|key| {
            key.groups.iter().chain(&key.read_groups).any(|pattern| pattern.matches(item))
        })
    }

    /// Whether it may operate `item`.
    pub fn may_write(&self, item: &ItemId) -> bool {
        self.role >= Role::Operator
            && self
                .limits()
                .is_none_or(|key| key.groups.iter().any(|pattern| pattern.matches(item)))
    }

    /// A provider is the group of its channels' items.
    pub fn may_see_provider(&self, provider: &str) -> bool {
        self.limits().is_none_or(|key| {
            key.groups.iter().chain(&key.read_groups).any(|pattern| pattern.covers_group(provider))
        })
    }

    /// Fails unless it has `role`, and is not limited to groups: for what affects the whole site.
    pub fn needs(&self, role: Role) -> Result<()> {
        self.needs_role(role)?;
        match self.limits() {
            Some(_) => {
                Err(self.forbidden("is limited to some groups, and this concerns the whole site"))
            }
            None => Ok(()),
        }
    }

    /// Fails unless it has `role`, whatever its groups.
    pub fn needs_role(&self, role: Role) -> Result<()> {
        if self.role >= role {
            Ok(())
        } else {
            Err(self.forbidden(format!("is a {} key, and this needs the {role} role", self.role)))
        }
    }

    /// Fails unless it may operate `item`.
    pub fn needs_write(&self, item: &ItemId) -> Result<()> {
        self.needs_role(Role::Operator)?;
        if self.may_write(item) {
            Ok(())
        } else {
            Err(self.forbidden(format!("may not write {item}")))
        }
    }

    /// Fails unless it may deploy device templates, within its groups.
    pub fn needs_devices(&self) -> Result<()> {
        if self.role == Role::Admin || self.key.as_ref().is_some_and(|key| key.devices) {
            Ok(())
        } else {
            Err(self.forbidden("may not deploy devices; make one with `dinrail key add --devices`"))
        }
    }

    pub(crate) fn needs_provider(&self, role: Role, provider: &str) -> Result<()> {
        self.needs_role(role)?;
        let covered = self
            .limits()
            .is_none_or(|key| key.groups.iter().any(|pattern| pattern.covers_group(provider)));
        if covered {
            Ok(())
        } else {
            Err(self.forbidden(format!("does not have the group {provider}")))
        }
    }

    /// Its key, if that is limited to groups.
    fn limits(&self) -> Option<&Key> {
        self.key.as_ref().filter(|key| !key.groups.is_empty() || !key.read_groups.is_empty())
    }

    fn forbidden(&self, why: impl fmt::Display) -> Error {
        Error::Forbidden(format!("the key {} {why}", self.name))
    }
}
