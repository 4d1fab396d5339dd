//! End-to-end tests: real components, through the real binary or the library.
//!
//! `tools/test` prepares what they need, and runs them.

mod check;
mod containment;
mod escapes;
mod guardian;
mod library;
mod modbus;
mod modbus_peer;
mod operating;
mod run;
mod simulation;
mod soak;
mod support;
