//! One module for each subcommand.

pub mod check;
pub mod demo;
pub mod plugin;
pub mod reload;
pub mod run;
pub mod safe;
