//! The `dinrail` command. This file only parses and dispatches.

mod commands;
mod control;
mod exit;
mod guardian;
mod loading;
mod output;
mod protocol;
mod scanner;
mod site_lock;
mod state_dir;
mod summary;
mod table;
mod values;
mod watching;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use dinrail_host::Mode;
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
    #[cfg(feature = "demo")]
    Demo(commands::demo::Args),
    /// Runs a site, under a guardian that makes it safe if the scan dies
    Run(commands::run::Args),
    /// Checks a site file and shows what it means, opening no device
    Check(commands::check::Args),
    /// Shows what a plugin asks for, and adds it to a site file once that is approved
    Add(commands::add::Args),
    /// Prints a Modbus provider's points as a table that `add --points` reads
    Export(commands::export::Args),
    /// Lists this machine's chips, buses, ports and sensors, each with its grant
    Discover(commands::discover::Args),
    /// Stops the site's host if it runs, writes every grant's safe values, and exits
    Safe(commands::safe::Args),
    /// Shows the running host's mode, scan, providers, debts and forces
    Status(control::Client),
    /// Prints the present values, and then each change
    Watch(commands::watch::Args),
    /// Shows channels or an item
    Get(commands::get::Args),
    /// Writes an output
    Set(commands::set::Args),
    /// Overrides an input's device, or an output's writer
    Force(commands::force::Force),
    /// Removes a force
    Unforce(commands::force::Unforce),
    /// Lists the sensors and units
    Items(commands::items::List),
    /// Gives a unit an action, and waits for its end
    Action(commands::items::Act),
    /// Prints items' past states, as CSV or JSON
    #[cfg(feature = "history")]
    History(commands::history::Args),
    /// Puts the site in run
    Start(control::Client),
    /// Puts the site in stop, where it stays through restarts until `start`
    Stop(control::Client),
    /// Writes off a debt, once its outputs have been made safe by hand
    Dismiss(commands::dismiss::Args),
    /// Starts a provider afresh, which also ends a quarantine
    Restart(commands::provider::Restart),
    /// Runs one of a provider's commands
    #[command(name = "command")]
    Order(commands::provider::Command),
    /// Reads and writes Modbus units by hand, on one of the site's ports
    #[command(subcommand)]
    Modbus(commands::modbus::Command),
    /// Adds, changes and removes items by a device template
    #[cfg(feature = "uc-api")]
    #[command(subcommand)]
    Device(commands::device::Command),
    /// Lists or sets the points of a host that runs with --simulate
    Simulate(commands::simulate::Args),
    /// Lists the hosts on this one's MQTT brokers, and its mirrors of them
    Fleet(control::Client),
    /// Shows and tests the notifiers
    #[command(subcommand)]
    Notifier(commands::notifier::Command),
    /// Works with API keys
    #[command(subcommand)]
    Key(commands::key::Command),
    /// Shows who wrote, forced and changed what, and what was refused
    Audit(commands::audit::Args),
    /// Applies the changed site file and plugins to the running host
    Reload(commands::reload::Args),
    /// Works with plugins
    #[command(subcommand)]
    Plugin(commands::plugin::Command),
    /// Prints a shell's completion script
    Completions(commands::completions::Args),
    /// Writes the manual pages, for packagers
    #[command(hide = true)]
    Manuals(commands::manuals::Args),
    /// Runs a site for the program that loaded libdinrail
    #[command(name = dinrail_exchange::SUBCOMMAND, hide = true)]
    Serve(commands::serve::Args),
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
        Command::Run(_) | Command::Safe(_) | Command::Serve(_) => {
            output::start_log(LevelFilter::INFO)
        }
        _ => output::start_log(LevelFilter::WARN),
    }
    exit::finish(match command {
        #[cfg(feature = "demo")]
        Command::Demo(args) => commands::demo::run(&args),
        Command::Run(args) => commands::run::run(args),
        Command::Check(args) => commands::check::run(&args),
        Command::Add(args) => commands::add::run(&args),
        Command::Export(args) => commands::export::run(&args),
        Command::Discover(args) => commands::discover::run(&args),
        Command::Safe(args) => commands::safe::run(&args),
        Command::Status(client) => commands::status::run(&client),
        Command::Watch(args) => commands::watch::run(args),
        Command::Get(args) => commands::get::run(args),
        Command::Set(args) => commands::set::run(args),
        Command::Force(args) => commands::force::force(args),
        Command::Unforce(args) => commands::force::unforce(args),
        Command::Items(args) => commands::items::list(args),
        Command::Action(args) => commands::items::act(args),
        #[cfg(feature = "history")]
        Command::History(args) => commands::history::run(args),
        Command::Start(client) => commands::mode::run(&client, Mode::Run),
        Command::Stop(client) => commands::mode::run(&client, Mode::Stop),
        Command::Dismiss(args) => commands::dismiss::run(args),
        Command::Restart(args) => commands::provider::restart(args),
        Command::Order(args) => commands::provider::command(args),
        Command::Modbus(command) => commands::modbus::run(command),
        #[cfg(feature = "uc-api")]
        Command::Device(command) => commands::device::run(command),
        Command::Simulate(args) => commands::simulate::run(args),
        Command::Fleet(client) => commands::fleet::run(&client),
        Command::Notifier(command) => commands::notifier::run(command),
        Command::Key(command) => commands::key::run(command),
        Command::Audit(args) => commands::audit::run(args),
        Command::Completions(args) => commands::completions::run(&args, &Cli::command()),
        Command::Manuals(args) => commands::manuals::run(&args, Cli::command()),
        Command::Reload(args) => commands::reload::run(&args),
        Command::Plugin(command) => commands::plugin::run(command),
        Command::Serve(args) => commands::serve::run(args),
        Command::Scanner(args) => scanner::run(&args),
        Command::Compile => dinrail_host::plugin::Compiler::serve().map_err(Into::into),
    })
}
