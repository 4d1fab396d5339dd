//! From files in folders to plugins that can be instantiated.
//!
//! It takes two steps, so that they can run in two processes. Stocking a [`Shelf`] reads, verifies
//! and compiles, and runs no plugin code. Making a [`Catalog`] of it asks each plugin for its
//! metadata, and opens no file.

mod bundled;
mod cache;
mod catalog;
mod compiler;
mod folders;
mod metadata;
mod shelf;
mod signature;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use cache::Code;
pub use catalog::{Catalog, Skipped};
pub use compiler::Compiler;
pub use folders::{search_folders, system_folder, user_folder};
pub use metadata::{ConfigError, Metadata, Request, is_id};
use serde::{Deserialize, Serialize};
pub use shelf::{PluginFile, Search, Shelf, Stocked};
pub use signature::{PublicKey, detached_signature_path, installed_signature_path};

use crate::sandbox::{Fault, Instance, Prepared};
use crate::site::Limits;

/// The version of `dinrail:io` that this host implements.
pub const INTERFACE_VERSION: &str = "1.0.0";

/// Why a file cannot be used as a plugin.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{0}")]
pub struct Unusable(String);

impl Unusable {
    pub(crate) fn because(reason: impl fmt::Display) -> Self {
        Self(crate::text::printable(&reason.to_string()))
    }
}

/// Where a plugin comes from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Source {
    /// A file.
    File(PathBuf),
    /// The plugin with this id inside dinrail itself.
    Bundled(String),
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => f.write_str(&crate::text::printable(&path.to_string_lossy())),
            Self::Bundled(_) => f.write_str("bundled"),
        }
    }
}

/// A compiled plugin that fits this host. Clones share it.
#[derive(Clone)]
pub struct Plugin {
    metadata: Arc<Metadata>,
    source: Source,
    /// Its folder's place in the search.
    folder: usize,
    sha256: String,
    signer: Option<String>,
    interface: String,
    pub(crate) prepared: Prepared,
}

impl Plugin {
    /// Verifies, compiles and loads one file, wherever it is.
    pub fn open(path: impl AsRef<Path>, search: &Search) -> Result<Self, Unusable> {
        Self::load(&search.stock_file(&PluginFile::read(path.as_ref())?)?)
    }

    /// What it says about itself.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// Where it was found.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The SHA-256 of its file, in lower-case hex.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }

    /// The trusted key that signed it, if any did.
    pub fn signer(&self) -> Option<&str> {
        self.signer.as_deref()
    }

    /// The version of `dinrail:io` that it was built against.
    pub fn interface(&self) -> &str {
        &self.interface
    }

    /// Its configuration where the site file says nothing.
    pub fn default_config(&self) -> Result<serde_json::Value, Fault> {
        self.describe()?.default_config()
    }

    /// The JSON Schema of its configuration.
    pub fn config_schema(&self) -> Result<serde_json::Value, Fault> {
        self.describe()?.config_schema()
    }

    /// `config` laid over its defaults: tables merge, and everything else replaces.
    pub fn complete_config(&self, config: &serde_json::Value) -> Result<serde_json::Value, Fault> {
        self.describe()?.complete_config(config)
    }

    /// What is wrong with a complete configuration.
    pub fn validate(&self, config: &serde_json::Value) -> Result<Vec<ConfigError>, Fault> {
        self.describe()?.validate(config)
    }

    /// The grants that it asks for under a complete configuration.
    pub fn requests(&self, config: &serde_json::Value) -> Result<Vec<Request>, Fault> {
        self.describe()?.requests(config)
    }

    fn describe(&self) -> Result<Instance, Fault> {
        Instance::without_grants(&self.prepared, Limits::default())
    }
}

impl fmt::Debug for Plugin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} ({})", self.metadata.id, self.metadata.version, self.source)
    }
}
