//! Runs I/O drivers ("providers") as sandboxed WebAssembly components inside a PLC scan.
//!
//! A program loads a site, resolves its channels to handles once, and runs its logic each scan:
//!
//! ```
//! use dinrail_host::{Host, Site};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let site = Site::parse("[provider.io]\nplugin = 'virtual'", "site.toml")?;
//! let (host, mut scan) = Host::open(site)?;
//! let button = host.input::<bool>("io.di1")?;
//! let lamp = host.output::<bool>("io.do1")?;
//!
//! while let Some(mut image) = scan.wait() {
//!     let pressed = image.read(&button).good();
//!     image.write(&lamp, pressed == Some(true));
//!     # if pressed.is_some() { break; }
//! }
//! host.shutdown()?;
//! # Ok(())
//! # }
//! ```
//!
//! The host runs in the calling process. Plugins are contained as they are under `dinrail run`, but
//! there is no guardian: if the program itself dies or stops scanning, nothing makes the outputs
//! safe. Plugins are compiled in the process too, with no limit on time or memory, unless a
//! [`plugin::Compiler`] says otherwise.

mod bindings;
pub mod channel;
mod duration;
pub mod event;
pub mod grant;
pub mod limits;
mod plan;
pub mod plugin;
pub mod probe;
mod realtime;
mod runtime;
mod sandbox;
mod scan;
pub mod site;
mod text;
mod time;

pub use channel::{Input, Output, Quality, Sample};
pub use duration::parse_duration;
pub use event::Event;
pub use grant::Hardware;
pub use plan::{Contradiction, Plan, PlannedProvider};
pub use realtime::Rank;
pub use runtime::{
    Builder, CommittedReload, Debt, DebtStore, Error, Host, Mode, PortCall, PreparedReload,
    ProviderStatus, Reloaded, SafeState, State, Unconfirmed,
};
pub use sandbox::Fault;
pub use scan::{Distribution, Image, Scan, ScanStats};
pub use site::Site;
pub use text::{is_name, printable};
