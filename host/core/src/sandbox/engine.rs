//! The process's one wasmtime engine, and plugins linked against it.

use std::sync::OnceLock;

use wasmtime::component::{Component, HasSelf, Linker};
use wasmtime::{Config, Engine, WasmFeatures};

use super::instance::Guest;
use super::{Ticker, wasi};
use crate::bindings::{IoProviderPre, imports};
use crate::plugin::{Code, INTERFACE_VERSION, Unusable};
use crate::{grant, limits};

const EXPORT: &str = "dinrail:io/provider@";

pub(crate) fn engine() -> Result<&'static Engine, Unusable> {
    static ENGINE: OnceLock<Result<Engine, Unusable>> = OnceLock::new();
    let start = || {
        Engine::new(&config())
            .map_err(|error| Unusable::because(format!("wasmtime cannot start: {error:#}")))
    };
    ENGINE.get_or_init(start).as_ref().map_err(Clone::clone)
}

fn config() -> Config {
    let mut config = Config::new();
    // No guest toolchain needs these, and most of wasmtime's recent advisories are in them.
    let unwanted = WasmFeatures::GC
        | WasmFeatures::EXCEPTIONS
        | WasmFeatures::FUNCTION_REFERENCES
        | WasmFeatures::THREADS
        | WasmFeatures::MEMORY64
        | WasmFeatures::CM_ASYNC;
    config.wasm_features(unwanted, false).concurrency_support(false).gc_support(false);
    // The default of 4 GiB for each memory exhausts a Raspberry Pi's address space.
    config
        .memory_reservation(8 << 20)
        .memory_reservation_for_growth(8 << 20)
        .memory_guard_size(64 << 10);
    config.epoch_interruption(true).max_wasm_stack(limits::STACK);
    config
}

/// A plugin that is linked, and can be instantiated any number of times.
#[derive(Clone)]
pub(crate) struct Prepared {
    pub(super) linked: IoProviderPre<Guest>,
    pub(super) ticker: &'static Ticker,
}

impl Prepared {
    /// Also gives the interface version that the plugin was built against.
    pub(crate) fn new(code: &Code) -> Result<(Self, String), Unusable> {
        // SAFETY: `Code` is this engine's own output. It comes from a folder that only this user can
        // write to, and matched its checksum after it was copied into memory.
        #[allow(unsafe_code)]
        let component =
            unsafe { Component::deserialize(engine()?, code.bytes()) }.map_err(|error| {
                Unusable::because(format!("its compiled code does not load: {error:#}"))
            })?;
        let interface = interface_version(&component)?;
        let linked = linker()?.instantiate_pre(&component).and_then(IoProviderPre::new).map_err(|error| {
            Unusable::because(format!("it does not fit the io-provider world of dinrail:io@{INTERFACE_VERSION}: {error:#}"))
        })?;
        Ok((Self { linked, ticker: Ticker::get()? }, interface))
    }
}

fn interface_version(component: &Component) -> Result<String, Unusable> {
    let shape = component.component_type();
    let theirs = shape
        .exports(component.engine())
        .find_map(|(name, _)| name.strip_prefix(EXPORT))
        .ok_or_else(|| {
            Unusable::because(
                "it is a component of another world: it does not export dinrail:io/provider",
            )
        })?;
    match (semver::Version::parse(theirs), semver::Version::parse(INTERFACE_VERSION)) {
        (Ok(built), Ok(ours)) if built.major == ours.major && built.minor <= ours.minor => {
            Ok(theirs.into())
        }
        _ => Err(Unusable::because(format!(
            "it was built against interface version {theirs}, and this dinrail has {INTERFACE_VERSION}; upgrade dinrail, or get a build for that version"
        ))),
    }
}

fn linker() -> Result<&'static Linker<Guest>, Unusable> {
    static LINKER: OnceLock<Result<Linker<Guest>, Unusable>> = OnceLock::new();
    let link = |engine| -> wasmtime::Result<_> {
        let mut linker = Linker::new(engine);
        wasi::add_to_linker(&mut linker)?;
        imports::clock::add_to_linker::<_, HasSelf<_>>(&mut linker, |guest| guest)?;
        imports::report::add_to_linker::<_, HasSelf<_>>(&mut linker, |guest| guest)?;
        grant::add_to_linker(&mut linker, |guest| &mut guest.devices)?;
        Ok(linker)
    };
    LINKER.get_or_init(|| link(engine()?).map_err(Unusable::because)).as_ref().map_err(Clone::clone)
}
