//! End-to-end tests: real components, through the real binary or the library.
//!
//! `tools/test` prepares what they need, and runs them.

mod check;
mod conformance;
mod containment;
mod escapes;
mod guardian;
mod items;
mod library;
mod modbus;
mod modbus_peer;
mod operating;
#[cfg(feature = "rest")]
mod rest;
mod run;
#[cfg(feature = "rest")]
mod saves;
mod simulation;
mod soak;
mod support;
