//! The `dinrail` command. This file only parses and dispatches.

mod commands;
mod control;
mod exit;
mod guardian;
mod loading;
mod output;
mod protocol;
mod scanner;
mod state_dir;
mod summary;
mod table;
mod wire;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing::level_filters::LevelFilter;

/// Runs vendors' I/O drivers as sandboxed WebAssembly components in a PLC scan.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exits with 0 for success, 1 for a failure while running, 2 for a wrong call or site file.\nDINRAIL_LOG sets the log level: error, warn, info or debug."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Runs a simulated tank, with no hardware and no set-up
    Demo(commands::demo::Args),
    /// Runs a site, under a guardian that makes it safe if the scan dies
    Run(commands::run::Args),
    /// Checks a site file and shows what it means, opening no device
    Check(commands::check::Args),
    /// Writes every grant's safe values, and exits
    Safe(commands::safe::Args),
    /// Applies the changed site file and plugins to the running host
    Reload(commands::reload::Args),
    /// Works with plugins
    #[command(subcommand)]
    Plugin(commands::plugin::Command),
    /// The guardian's child
    #[command(name = scanner::SUBCOMMAND, hide = true)]
    Scanner(scanner::Args),
    /// Compiles the component on standard input
    #[command(name = loading::COMPILE_SUBCOMMAND, hide = true)]
    Compile,
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    match command {
        // The scan process confines itself before it starts any thread, the log's included.
        Command::Scanner(_) | Command::Compile => {}
        Command::Run(_) | Command::Safe(_) => output::start_log(LevelFilter::INFO),
        _ => output::start_log(LevelFilter::WARN),
    }
    exit::finish(match command {
        Command::Demo(args) => commands::demo::run(&args),
        Command::Run(args) => commands::run::run(args),
        Command::Check(args) => commands::check::run(&args),
        Command::Safe(args) => commands::safe::run(&args),
        Command::Reload(args) => commands::reload::run(&args),
        Command::Plugin(command) => commands::plugin::run(command),
        Command::Scanner(args) => scanner::run(&args),
        Command::Compile => dinrail_host::plugin::Compiler::serve().map_err(Into::into),
    })
}
