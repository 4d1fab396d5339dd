//! What the test guests share: an honest provider, of which each replaces a function or two.
//!
//! It has a sysfs grant `files`, with a digital input `trigger` and a digital output `relay` on the
//! files of those names. A guest that misbehaves in the scan waits until `trigger` holds 1.
//! There is no SDK here, since that would keep a guest from breaking the protocol.

mod bindings;
pub mod coil;
pub mod honest;

use std::fmt::Debug;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering};

pub use bindings::dinrail::io::types::Error;
pub use bindings::dinrail::io::{can, clock, gpio, http, i2c, modbus, report, socket, spi, sysfs};
pub use bindings::exports::dinrail::io::provider::{
    AnalogChannel, ChannelFault, ChannelKind, ConfigError, Description, DigitalChannel, Inputs,
    Layout, Outputs, Request,
};
pub use bindings::system::wasi;

pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// The functions of the `provider` interface.
pub struct Guest {
    /// The name of its crate, which gives its id.
    pub name: &'static str,
    pub metadata: fn() -> Description,
    pub default_config: fn() -> String,
    pub config_schema: fn() -> String,
    pub validate: fn(&str) -> Result<(), Vec<ConfigError>>,
    pub requests: fn() -> Vec<Request>,
    pub initialize: fn() -> Result<Layout>,
    pub read_inputs: fn() -> Result<Inputs>,
    pub write_outputs: fn(Outputs) -> Result,
    pub safe_state: fn(Outputs) -> Result,
    pub command: fn(&str) -> Result<String>,
    pub shutdown: fn(),
}

/// Exports the honest provider, with these fields of [`Guest`] replaced.
#[macro_export]
macro_rules! guest {
    ($($function:ident: $replacement:expr),* $(,)?) => {
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        static GUEST: $crate::Guest = $crate::Guest {
            name: env!("CARGO_CRATE_NAME"),
            $($function: $replacement,)*
            ..$crate::honest::PROVIDER
        };
    };
}

pub fn triggered() -> bool {
    honest::read_trigger().unwrap_or(false)
}

/// True only the first time that this instance finds the trigger set.
pub fn just_triggered() -> bool {
    static SEEN: AtomicBool = AtomicBool::new(false);
    triggered() && !SEEN.swap(true, Ordering::Relaxed)
}

#[inline(never)]
pub fn spin() -> ! {
    loop {
        black_box(());
    }
}

#[inline(never)]
pub fn trap() -> ! {
    #[cfg(target_arch = "wasm32")]
    core::arch::wasm32::unreachable();
    // Only the linter builds this natively.
    #[cfg(not(target_arch = "wasm32"))]
    std::process::abort();
}

/// Reports how an attempt ended, as the event `attempt`: `allowed`, or the error in debug form.
pub fn attempt<T, E: Debug>(what: &str, outcome: Result<T, E>) -> Option<T> {
    let how = outcome.as_ref().map_or_else(|error| format!("{error:?}"), |_| "allowed".into());
    report::event("attempt", &format!(r#"{{"what":{what:?},"outcome":{how:?}}}"#));
    outcome.ok()
}

/// A `write-outputs` that makes its attempts once, in run, and then reports the event `done`.
pub fn probe(values: Outputs, attempts: fn() -> Result) -> Result {
    if just_triggered() {
        attempts()?;
        report::event("done", "{}");
    }
    honest::write_outputs(values)
}

/// The same as a `read-inputs`, which is called in stop too.
pub fn probe_in_read(attempts: fn()) -> Result<Inputs> {
    if just_triggered() {
        attempts();
        report::event("done", "{}");
    }
    honest::read_inputs()
}

/// The honest requests, and one for a grant named `device`.
pub fn with_device(grant: &str) -> Vec<Request> {
    let mut requests = honest::requests();
    let reason = "The device under test".into();
    requests.push(Request { name: "device".into(), reason, grant: grant.into() });
    requests
}
