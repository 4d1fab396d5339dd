//! Which plugin each id stands for: the first in the search that has it.

use serde::{Deserialize, Serialize};

use super::bundled::BUNDLED;
use super::{Plugin, Search, Shelf, Source, Stocked, Unusable, cache};
use crate::sandbox::{Instance, Prepared};
use crate::site::{Limits, Site};

/// A file in a plugins folder that is not used, and why.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Skipped {
    /// The file.
    pub source: Source,
    /// What is wrong with it.
    pub reason: Unusable,
    pub(super) folder: usize,
}

impl Skipped {
    /// Whether it is named as a file of that plugin would be: `my-io.wasm` or `my_io-1.2.wasm`.
    pub(crate) fn is_named_after(&self, id: &str) -> bool {
        let stem = match &self.source {
            Source::File(path) => path.file_stem().unwrap_or_default().to_string_lossy(),
            Source::Bundled(bundled) => bundled.into(),
        };
        let is_version = |rest: &str| {
            let rest = rest.strip_prefix(['-', '.']).unwrap_or_default();
            rest.trim_start_matches('v').starts_with(|first: char| first.is_ascii_digit())
        };
        stem.replace('_', "-")
            .strip_prefix(id)
            .is_some_and(|rest| rest.is_empty() || is_version(rest))
    }

    /// Whether it seems to have been meant to take the place of `plugin`.
    pub(crate) fn would_replace(&self, plugin: &Plugin) -> bool {
        self.folder <= plugin.folder && self.is_named_after(&plugin.metadata.id)
    }
}

/// The plugins that a search found.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    /// In the order of the search, shadowed ones included.
    found: Vec<Plugin>,
    skipped: Vec<Skipped>,
}

impl Catalog {
    /// Finds the plugins for `site`, compiling in this process what the cache lacks.
    pub fn for_site(site: &Site) -> Result<Self, Unusable> {
        Ok(Self::new(&Search::for_site(site).stock()?))
    }

    /// Loads what is on `shelf`, and asks each plugin for its metadata.
    pub fn new(shelf: &Shelf) -> Self {
        Self::default().renewed(shelf)
    }

    pub(crate) fn of(plugin: Plugin) -> Self {
        Self { found: vec![plugin], skipped: Vec::new() }
    }

    /// Like [`Catalog::new`], but shares with this catalog the plugins that have not changed.
    pub fn renewed(&self, shelf: &Shelf) -> Self {
        let mut catalog = Self { found: Vec::new(), skipped: shelf.skipped.clone() };
        for stocked in &shelf.stocked {
            let loaded = match self.found.iter().find(|known| known.sha256 == stocked.sha256) {
                Some(known) => Ok(Plugin {
                    source: stocked.source.clone(),
                    folder: stocked.folder,
                    signer: stocked.signer.clone(),
                    ..known.clone()
                }),
                None => Plugin::load(stocked),
            };
            match loaded {
                Ok(plugin) => catalog.found.push(plugin),
                Err(reason) => catalog.skipped.push(Skipped {
                    source: stocked.source.clone(),
                    reason,
                    folder: stocked.folder,
                }),
            }
        }
        catalog
    }

    /// The plugin that `id` stands for.
    pub fn get(&self, id: &str) -> Option<&Plugin> {
        self.with_id(id).next()
    }

    /// One plugin for each id, in the order of the search.
    pub fn plugins(&self) -> impl Iterator<Item = &Plugin> {
        let wins = |plugin: &&Plugin| {
            self.get(&plugin.metadata.id).is_some_and(|first| std::ptr::eq(first, *plugin))
        };
        self.found.iter().filter(wins)
    }

    /// The plugins with this id that come after the one that wins.
    pub fn shadowed(&self, id: &str) -> impl Iterator<Item = &Plugin> {
        self.with_id(id).skip(1)
    }

    /// The files that are not used.
    pub fn skipped(&self) -> &[Skipped] {
        &self.skipped
    }

    /// Every id that a site could name, whether or not this search loaded it.
    pub(crate) fn ids(&self) -> Vec<&str> {
        let found = self.found.iter().map(|plugin| plugin.metadata.id.as_str());
        let mut ids: Vec<&str> = found.chain(BUNDLED.iter().map(|(id, _)| *id)).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    fn with_id(&self, id: &str) -> impl Iterator<Item = &Plugin> + use<'_> {
        let id = id.to_owned();
        self.found.iter().filter(move |plugin| plugin.metadata.id == id)
    }
}

impl Plugin {
    /// Loads compiled code, and checks its interface, metadata and platform.
    pub fn load(stocked: &Stocked) -> Result<Self, Unusable> {
        let entry =
            stocked.code().ok_or_else(|| Unusable::because("its compiled code did not arrive"))?;
        let (prepared, interface) = Prepared::new(&cache::read(entry, &stocked.sha256)?)?;
        let metadata = Instance::without_grants(&prepared, Limits::default())
            .and_then(|mut instance| instance.metadata())
            .map_err(|fault| Unusable::because(format!("it faulted: {fault}")))?;
        metadata.check()?;
        Ok(Self {
            metadata: metadata.into(),
            source: stocked.source.clone(),
            folder: stocked.folder,
            sha256: stocked.sha256.clone(),
            signer: stocked.signer.clone(),
            interface,
            prepared,
        })
    }
}
