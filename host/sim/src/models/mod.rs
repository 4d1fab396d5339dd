//! Models of particular devices.
//!
//! A model gives the plain devices of a provider's grants the behaviour of one product, through
//! their hooks, and shows that product's terminals as points. [`Device::of`] finds those devices.

mod can;
mod device;
mod explorer_hat_pro;
mod iono_pi;
mod iono_pi_max;
mod iono_rp_d16;
pub mod iono_web;
pub mod nexus;
mod one_wire;
mod sfera;
mod wiegand;

use dinrail_host::PlannedProvider;

use crate::{Bench, Point, Value};
pub use device::Device;
pub(crate) use device::{chip_names, key};

/// One simulated product.
pub trait Model: Send + Sync {
    /// Its terminals as they are now, each named `<provider>.<terminal>`.
    fn points(&self) -> Vec<Point>;

    /// Sets an input. `name` is that of one of [`Self::points`], in full, and `value` is of its
    /// kind. A refusal says what to give instead.
    fn set(&self, name: &str, value: &Value) -> Result<(), String>;
}

/// Puts a model on a provider's devices. `None` if the provider lacks the grants for it.
type Attach = fn(&Bench, &PlannedProvider) -> Option<Box<dyn Model>>;

/// The models, by plugin id.
#[rustfmt::skip]
const MODELS: &[(&str, Attach)] = &[
    ("iono-pi", iono_pi::attach),
    ("iono-pi-max", iono_pi_max::attach),
    ("one-wire", one_wire::attach),
    ("wiegand", wiegand::attach),
    ("nexus-bmc", nexus::attach),
    ("nexus-io", nexus::attach),
    ("nexus-power", nexus::attach),
    ("explorer-hat-pro", explorer_hat_pro::attach),
    ("iono-rp-d16", iono_rp_d16::attach),
    ("can", can::attach),
    ("iono-web", iono_web::attach),
];

/// Puts the model for a provider's plugin on its devices, if there is one.
pub fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let (_, attach) = MODELS.iter().find(|(id, _)| *id == provider.settings.plugin)?;
    attach(bench, provider)
}

/// The terminal in a point's full name.
pub fn terminal(name: &str) -> &str {
    name.split_once('.').map_or(name, |(_provider, terminal)| terminal)
}
