//! One module for each subcommand.

pub mod add;
pub mod audit;
pub mod check;
pub mod completions;
#[cfg(feature = "demo")]
pub mod demo;
pub mod discover;
pub mod force;
pub mod get;
#[cfg(feature = "history")]
pub mod history;
pub mod items;
pub mod key;
pub mod manuals;
pub mod mode;
pub mod notifier;
pub mod plugin;
pub mod provider;
pub mod reload;
pub mod run;
pub mod safe;
pub mod serve;
pub mod set;
pub mod simulate;
pub mod status;
pub mod watch;
