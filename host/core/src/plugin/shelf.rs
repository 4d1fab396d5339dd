//! Finds plugin files, verifies them and has them compiled. No plugin code runs here.
//!
//! A file is read once. Its hash, its signature and its compiled code all come from those bytes.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::bundled::BUNDLED;
use super::cache::Cache;
use super::{Compiler, Skipped, Source, Unusable};
use super::{detached_signature_path, installed_signature_path, search_folders};
use crate::site::{CompileSettings, Site, Trust};
use crate::{limits, sandbox};

/// Where to look for plugins, and which to accept.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Search {
    /// Sought before the standard folders.
    pub plugin_dirs: Vec<PathBuf>,
    /// Whose files may be compiled.
    pub trust: Trust,
    /// What compiling may take.
    pub compile: CompileSettings,
    /// Where it happens.
    pub compiler: Compiler,
    /// The ids of the bundled plugins that are needed; `None` for all.
    pub wanted: Option<Vec<String>>,
    /// Ids, each with a SHA-256 that a provider asks of it.
    pins: Vec<(String, String)>,
}

/// Verified and compiled plugins, in the order of the search.
#[derive(Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shelf {
    /// The files that compiled.
    pub stocked: Vec<Stocked>,
    /// The rest.
    pub skipped: Vec<Skipped>,
}

/// A plugin that was verified and compiled. It can be sent to another process: its serialized form,
/// and beside that the descriptor from [`Stocked::code`].
#[derive(Debug, Serialize, Deserialize)]
pub struct Stocked {
    pub(super) source: Source,
    pub(super) folder: usize,
    pub(super) sha256: String,
    pub(super) signer: Option<String>,
    #[serde(skip)]
    pub(super) code: Option<File>,
}

impl Stocked {
    /// Its entry in the cache, open for reading.
    pub fn code(&self) -> Option<&File> {
        self.code.as_ref()
    }

    /// Joins a deserialized `Stocked` with its descriptor.
    ///
    /// # Safety
    ///
    /// `code` is run as native code. It must be what [`Stocked::code`] gave for this plugin.
    #[allow(unsafe_code)]
    pub unsafe fn attach(&mut self, code: File) {
        self.code = Some(code);
    }
}

/// A plugin file in memory, with its signature if it has one.
pub struct PluginFile {
    path: PathBuf,
    bytes: Vec<u8>,
    sha256: String,
    signature: Option<String>,
}

impl PluginFile {
    /// Reads the file at `path`, if it starts like a component and is within the size limit.
    pub fn read(path: &Path) -> Result<Self, Unusable> {
        let bytes = read_regular(path, limits::PLUGIN_SIZE).map_err(Unusable::because)?;
        match bytes.get(..8) {
            Some([0, b'a', b's', b'm', _, _, 1, 0]) => {}
            Some([0, b'a', b's', b'm', ..]) => {
                return Err(Unusable::because(
                    "it is a core WebAssembly module, not a component; build it with `dinrail plugin build`",
                ));
            }
            _ => return Err(Unusable::because("it is not a WebAssembly component")),
        }
        let sha256 = hex::encode(Sha256::digest(&bytes));
        let installed = installed_signature_path(path.parent().unwrap_or(path), &sha256);
        let signature = [installed, detached_signature_path(path)]
            .iter()
            .find_map(|path| read_regular(path, 16 << 10).ok());
        let signature = signature.map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Ok(Self { path: path.into(), bytes, sha256, signature })
    }

    /// The component.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Its SHA-256, in lower-case hex.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }

    /// The text of its signature file, not yet verified.
    pub fn signature(&self) -> Option<&str> {
        self.signature.as_deref()
    }
}

impl Search {
    /// The search that `site` asks for.
    pub fn for_site(site: &Site) -> Self {
        let providers = || site.providers.iter();
        Self {
            plugin_dirs: site.plugin_dirs.clone(),
            trust: site.trust.clone(),
            compile: site.compile.clone(),
            compiler: Compiler::default(),
            wanted: Some(providers().map(|provider| provider.plugin.clone()).collect()),
            pins: providers()
                .filter_map(|provider| Some((provider.plugin.clone(), provider.sha256.clone()?)))
                .collect(),
        }
    }

    /// Goes through the folders and then the bundled plugins. It fails only if nothing can be compiled.
    pub fn stock(&self) -> Result<Shelf, Unusable> {
        let cache = Cache::open(sandbox::engine()?)?;
        let mut shelf = Shelf::default();
        let mut add = |folder: usize, source: Source, outcome| match outcome {
            Ok(stocked) => shelf.stocked.push(Stocked { folder, ..stocked }),
            Err(reason) => shelf.skipped.push(Skipped { source, reason, folder }),
        };
        for (place, folder) in search_folders(&self.plugin_dirs).into_iter().enumerate() {
            match wasm_files(&folder) {
                Ok(paths) => paths.into_iter().for_each(|path| {
                    let stocked = PluginFile::read(&path)
                        .and_then(|file| self.verify_and_compile(&cache, &file));
                    add(place, Source::File(path), stocked);
                }),
                Err(error)
                    if error.kind() == io::ErrorKind::NotFound
                        && !self.plugin_dirs.contains(&folder) => {}
                Err(error) => add(
                    place,
                    Source::File(folder),
                    Err(Unusable::because(format!("cannot read this folder: {error}"))),
                ),
            }
        }
        for (id, bytes) in BUNDLED {
            if self.wanted.as_ref().is_none_or(|wanted| wanted.iter().any(|wanted| wanted == id)) {
                let source = Source::Bundled(id.to_string());
                add(
                    usize::MAX,
                    source.clone(),
                    self.compile(&cache, source, bytes, hex::encode(Sha256::digest(bytes))),
                );
            }
        }
        cache.trim(self.compile.cache_size);
        Ok(shelf)
    }

    /// Verifies and compiles one file.
    pub fn stock_file(&self, file: &PluginFile) -> Result<Stocked, Unusable> {
        let cache = Cache::open(sandbox::engine()?)?;
        let stocked = self.verify_and_compile(&cache, file);
        cache.trim(self.compile.cache_size);
        stocked
    }

    fn verify_and_compile(&self, cache: &Cache, file: &PluginFile) -> Result<Stocked, Unusable> {
        let signer = file.admit(&self.trust)?;
        self.check_pins(file)?;
        let stocked =
            self.compile(cache, Source::File(file.path.clone()), &file.bytes, file.sha256.clone())?;
        Ok(Stocked { signer, ..stocked })
    }

    /// A file's id is known only once it runs. It is refused before that if its name claims a pinned
    /// id, or if every plugin that the site needs is pinned.
    fn check_pins(&self, file: &PluginFile) -> Result<(), Unusable> {
        if self.pins.is_empty() || self.pins.iter().any(|(_, pin)| *pin == file.sha256) {
            return Ok(());
        }
        let pinned = |id: &str| self.pins.iter().any(|(pinned, _)| pinned == id);
        let claims_pinned_id =
            file.path.file_stem().and_then(|stem| stem.to_str()).is_some_and(pinned);
        if claims_pinned_id
            || self.wanted.as_ref().is_some_and(|wanted| wanted.iter().all(|id| pinned(id)))
        {
            return Err(Unusable::because(format!(
                "its SHA-256 is {}, which the site file does not pin; if this file is right, set the provider's sha256 to that",
                file.sha256
            )));
        }
        Ok(())
    }

    fn compile(
        &self,
        cache: &Cache,
        source: Source,
        bytes: &[u8],
        sha256: String,
    ) -> Result<Stocked, Unusable> {
        let code = match cache.get(&sha256) {
            Some(code) => code,
            None => {
                match &source {
                    Source::Bundled(id) => tracing::info!("compiling the bundled {id} plugin"),
                    file => tracing::info!("compiling {file}"),
                }
                cache.put(&sha256, &self.compiler.compile(bytes, &self.compile)?)?
            }
        };
        Ok(Stocked { source, folder: 0, sha256, signer: None, code: Some(code) })
    }
}

fn wasm_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths =
        fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wasm"))
    });
    paths.sort();
    Ok(paths)
}

fn read_regular(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    // Opening a named pipe would otherwise wait for a writer.
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    let status = file.metadata()?;
    if !status.is_file() {
        return Err(io::Error::other("it is not an ordinary file"));
    }
    if status.len() > limit as u64 {
        let [size, limit] = [status.len(), limit as u64].map(ByteSize);
        return Err(io::Error::other(format!("its {size} are over the limit of {limit}")));
    }
    let mut bytes = Vec::with_capacity(status.len() as usize);
    file.take(limit as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}
