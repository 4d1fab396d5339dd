//! Runs a plugin's code under every limit, and turns whatever it does wrong into a [`Fault`].

mod engine;
mod exports;
mod fault;
mod instance;
mod limiter;
mod meter;
mod report;
mod ticker;
mod wasi;

pub(crate) use engine::{Prepared, engine};
pub use exports::Failure;
pub(crate) use exports::{Inputs, Outputs, WriteCall};
pub(crate) use fault::Export;
pub use fault::Fault;
pub(crate) use instance::{Instance, Surroundings};
pub(crate) use meter::Progress;
pub(crate) use report::Reporter;
pub(crate) use ticker::Ticker;
